import { describe, expect, it } from 'vitest';
import { median, quantile } from '../../../host/statistics.js';
import { correctionField, mac, readCorrectionField } from '../../../lab/packets/ntp-packets.js';
import {
  DOWNLOAD,
  IDLE,
  MS,
  random,
  SECOND,
  Server,
  UPLOAD,
  World,
  type Outcome,
} from './world.js';

/** A world in which the server has had a few idle exchanges. */
function known(options = {}, server = new Server()) {
  const world = new World(options);
  world.poll(server, 10);
  return { world, server };
}

const expectRight = ({ errorNs }: Outcome, trueNs = 0) =>
  expect(Math.abs(errorNs - trueNs)).toBeLessThan(50_000);

function expectUntouched({ counted, data, sent }: Outcome, reason: string | undefined): void {
  expect({ counted, data }).toEqual({ counted: reason, data: sent });
}

const SLOWED = { up: 7e6, upQueueNs: 270 * MS };

it.each([
  ['the upload is full', UPLOAD, 'up'],
  ['the download is full', DOWNLOAD, 'down'],
  ['both are full', { ...UPLOAD, ...DOWNLOAD, upQueueNs: 5 * MS }, 'down'],
  ['the link has slowed to a third', SLOWED, 'up'],
])('takes the queue out while %s', (_, traffic, direction) => {
  const { world, server } = known();
  world.carry(traffic);
  const outcome = world.exchange(server);
  expect(Math.abs(outcome.rawNs)).toBeGreaterThanOrEqual(25 * MS);
  expect(outcome.counted).toBe(direction);
  expectRight(outcome);
});

it('is off without the key', () => {
  const { world, server } = known({ estimate: false });
  world.carry(UPLOAD);
  expectUntouched(world.exchange(server), undefined);
});

it('leaves an authenticated response alone, and puts nothing into a Correction Field', () => {
  const { world, server } = known();
  world.carry(UPLOAD);
  expectUntouched(world.exchange(server, mac(20)), undefined);
  const aware = world.exchange(server, correctionField());
  expect(aware.takenNs).toBe(0);
  expect(readCorrectionField(aware.data)).toMatchObject({
    originCorrection: 0n,
    delayCorrection: 0n,
  });
});

it("keeps the server's interval under 100 ms in version 3, with the offset right", () => {
  const { world, server } = known();
  world.version = 3;
  world.carry({ ...UPLOAD, upQueueNs: 400 * MS });
  const outcome = world.exchange(server);
  expect(outcome.takenNs).toBeLessThan(99 * MS);
  expectRight(outcome);
});

it('takes out no more than maxCorrection', () => {
  const { world, server } = known({ maxCorrectionNs: 50_000_000n });
  world.carry(UPLOAD);
  expectUntouched(world.exchange(server), 'over_limit');
});

it('stops within a second of the daemon', () => {
  const { world, server } = known();
  world.carry(UPLOAD);
  world.isTicking = false;
  world.pass(SECOND);
  expectUntouched(world.exchange(server), 'no_clock');
});

it.each([
  ['plain', true, [], { removedNs: 45, leftNs: 0 }],
  ['plain', false, [], { removedNs: 0, leftNs: 45 }],
  ['key', true, [mac(20)], { removedNs: 0, leftNs: 45 }],
])('reports for a %s client, with estimate %s, what is left', (kind, estimate, parts, expected) => {
  const { world, server } = known({ estimate });
  world.carry(UPLOAD);
  world.exchange(server, ...parts);
  const { report } = world;
  expect(report.kind).toBe(kind);
  for (const [key, ms] of Object.entries(expected))
    expect(report.errors[key] / MS).toBeCloseTo(ms, 1);
});

describe('on an idle link', () => {
  it.each([0, 0.1, 5])('does nothing, with up to %d ms of jitter', (ms) => {
    const next = random(3);
    const { world, server } = known(
      {},
      Object.assign(new Server(), { jitterNs: () => ms * MS * next() }),
    );
    world.poll(server, 10);
    expect(world.poll(server, 100).filter(({ takenNs }) => takenNs)).toEqual([]);
  });

  it('takes a route that has got longer in one direction for the new one, after four exchanges', () => {
    const { world, server } = known();
    server.outNs += 20 * MS;
    world.poll(server, 6);
    for (const { takenNs } of world.poll(server, 10)) expect(takenNs).toBe(0);
    world.carry(UPLOAD);
    expectRight(world.exchange(server), 10 * MS);
  });
});

it.each([IDLE, UPLOAD, DOWNLOAD])(
  'adds no error when the path jumps in both directions, under %j',
  (traffic) => {
    const { world, server } = known();
    world.carry(traffic);
    [server.outNs, server.backNs] = [30 * MS, 30 * MS];
    for (const outcome of world.poll(server, 10)) expectRight(outcome);
  },
);

it('starts within twenty slow polls on a jittery link that is never idle', () => {
  const [world, next] = [new World({ traffic: { up: 2e6 } }), random(17)];
  const server = Object.assign(new Server(), { jitterNs: () => MS * next() });
  for (let poll = 0; poll < 20; poll++) {
    world.exchange(server);
    world.pass(64 * SECOND);
  }
  world.carry(UPLOAD);
  expect(Math.abs(world.exchange(server).errorNs)).toBeLessThan(MS);
});

it('learns a route that has got shorter under load', () => {
  const { world, server } = known();
  world.carry(UPLOAD);
  [server.outNs, server.backNs] = [MS, MS];
  expectUntouched(world.exchange(server), 'inconsistent');
  world.carry(IDLE);
  world.poll(server, 12);
  world.carry(UPLOAD);
  expectRight(world.exchange(server));
});

it.each([
  ['the upload', UPLOAD],
  ['the download', DOWNLOAD],
])(
  'follows a server whose drift changes, through ten minutes in which %s stays full',
  (_, traffic) => {
    const server = new Server();
    // 100 ppm, and 0.6 ppm more by the end.
    server.clockErrorNs = (nowNs) => {
      const seconds = (nowNs - startNs) / SECOND;
      return 100e3 * seconds + 0.5 * seconds ** 2;
    };
    const world = new World();
    const startNs = world.nowNs;
    world.poll(server, 10);
    world.carry(traffic);
    for (let poll = 0; poll < 40; poll++) {
      world.pass(15 * SECOND);
      expectRight(world.exchange(server));
    }
  },
);

it.each([3600 * SECOND, -SECOND, 10 * MS])(
  'leaves a server that steps by %d ns alone, until it has proved steady',
  (stepNs) => {
    const { world, server } = known();
    world.carry(UPLOAD);
    server.clockErrorNs = () => stepNs;
    const [first, ...rest] = world.poll(server, 4);
    expectUntouched(first, 'inconsistent');
    for (const outcome of rest) expectUntouched(outcome, 'no_baseline');

    world.carry(IDLE);
    world.poll(server, 12);
    world.carry(UPLOAD);
    expectRight(world.exchange(server));
  },
);

it('never corrects by more than half the excess, whatever the server says', () => {
  const next = random(5);
  const { world, server } = known();
  for (let poll = 0; poll < 100; poll++) {
    const [upQueueNs, downQueueNs, errorNs] = [next() * MS, next() * MS, (next() - 0.5) * MS];
    world.traffic = { ...UPLOAD, upQueueNs, downQueueNs };
    server.clockErrorNs = () => errorNs;
    const outcome = world.exchange(server);
    expect(Math.abs(outcome.errorNs - outcome.rawNs)).toBeLessThanOrEqual(
      (upQueueNs + downQueueNs) / 2 + 10,
    );
  }
});

it.each([500e-6, -0.05])("is not misled by a slew of the router's clock of %d", (slew) => {
  const { world, server } = known();
  world.carry(IDLE);
  world.slew = slew;
  world.poll(server, 5);
  world.slew = 0;
  world.carry({ ...UPLOAD, ...DOWNLOAD });
  expectRight(world.exchange(server));
});

it.each([-3_600_000_000_000n, -2_000_000_000n, 3_600_000_000_000n])(
  "is not misled by a step of the router's clock of %i ns",
  (stepNs) => {
    const { world, server } = known();
    world.carry(UPLOAD);
    world.stepNs = stepNs;
    expectRight(world.exchange(server));
  },
);

it('leaves an exchange in the middle of which the clock steps back', () => {
  const { world, server } = known();
  world.carry(UPLOAD);
  let readings = 0;
  server.clockErrorNs = () => -SECOND * readings++;
  expect(world.exchange(server).counted).toBe('no_interval');
});

it('does nothing where one address is two machines whose clocks differ', () => {
  const machines = [new Server(), Object.assign(new Server(), { clockErrorNs: () => 3 * MS })];
  const [world, next] = [new World(), random(11)];
  for (let poll = 0; poll < 60; poll++) world.poll(machines[Math.round(next())], 1);
  world.carry(UPLOAD);
  for (const machine of machines) expectUntouched(world.exchange(machine), 'no_baseline');
});

it('does no harm where one address is a near and a far server', () => {
  const machines = [new Server(), Object.assign(new Server(), { outNs: 20 * MS, backNs: 20 * MS })];
  const world = new World();
  for (let poll = 0; poll < 30; poll++) world.poll(machines[Number(poll % 3 === 1)], 1);
  world.carry(UPLOAD);
  for (const machine of machines)
    expect(Math.abs(world.exchange(machine).errorNs)).toBeLessThan(MS);
});

it('lets a server that lies about its round trip mislead only its own clients, and within it', () => {
  const liar = Object.assign(new Server('198.51.100.66'), { lieNs: 9.9 * MS });
  const { world, server } = known();
  world.poll(liar, 8);
  liar.lieNs = 0;
  world.carry(UPLOAD);
  expect(world.exchange(liar).takenNs).toBeLessThan(100 * MS);
  expectRight(world.exchange(server));
});

it('does nothing for a server that is first seen under load', () => {
  const [{ world }, next, server] = [known(), random(13), new Server('198.51.100.3')];
  for (let poll = 0; poll < 100; poll++) {
    world.traffic = {
      ...UPLOAD,
      upQueueNs: (60 + 30 * next()) * MS,
      downQueueNs: 20 * MS * next(),
    };
    expectUntouched(world.poll(server, 1)[0], 'no_baseline');
  }
});

it.each([
  ['both directions wait equally long', { ...UPLOAD, downQueueNs: UPLOAD.upQueueNs }, 'unclear'],
  ['the link is full and has no queue', { up: 20e6 }, 'no_excess'],
  ['the wait is within the jitter', { up: 20e6, upQueueNs: 30e3 }, 'not_busy'],
])('does nothing while %s', (_, traffic, reason) => {
  const { world, server } = known();
  world.carry(traffic);
  expectUntouched(world.exchange(server), reason);
});

it.each([
  ['a third', 1, 12],
  ['a twenty-fifth', 2, 150],
])(
  'over two hours of slow polls, with bursts for %s of the time, leaves no exchange much worse',
  (name, seed, meanPauseS) => {
    const [world, next] = [new World(), random(seed)];
    const servers = [2, 3, 4, 5].map((n) =>
      Object.assign(new Server(`198.51.100.${n}`), { jitterNs: () => -200e3 * Math.log(next()) }),
    );
    const clients = Array.from({ length: 40 }, (_, n) => {
      const intervalNs = 2 ** (6 + (n % 5)) * SECOND;
      return { server: servers[n % 4], intervalNs, dueNs: world.nowNs + next() * intervalNs };
    });
    const outcomes: Outcome[] = [];
    const endNs = world.nowNs + 2 * 3600 * SECOND;
    let [changeNs, sinceNs, load] = [world.nowNs, 0, IDLE];
    while (world.nowNs < endNs) {
      const client = clients.reduce((a, b) => (a.dueNs < b.dueNs ? a : b));
      world.pass(Math.min(client.dueNs, changeNs) - world.nowNs);
      if (changeNs <= client.dueNs) {
        load =
          load !== IDLE
            ? IDLE
            : [UPLOAD, UPLOAD, DOWNLOAD, DOWNLOAD, { ...UPLOAD, ...DOWNLOAD }][
                Math.floor(5 * next())
              ];
        [world.traffic, sinceNs] = [load, world.nowNs];
        changeNs =
          world.nowNs + (load === IDLE ? 2 * meanPauseS * next() : 2 + 8 * next()) * SECOND;
        continue;
      }
      // The queue takes half a second to fill, and then follows TCP's sawtooth.
      const fill = Math.min((world.nowNs - sinceNs) / (SECOND / 2), 1) * (0.6 + 0.4 * next());
      world.traffic = {
        ...load,
        upQueueNs: fill * (load.upQueueNs ?? 0),
        downQueueNs: fill * (load.downQueueNs ?? 0),
      };
      outcomes.push(world.exchange(client.server));
      client.dueNs += client.intervalNs;
    }

    const [raw, left] = ['rawNs', 'errorNs'].map((key) => outcomes.map((it) => Math.abs(it[key])));
    const estimated = outcomes.filter(({ takenNs }) => takenNs > 0);
    const figures = {
      name,
      exchanges: outcomes.length,
      estimated: estimated.length,
      p95Ns: [raw, left].map((it) => quantile(it, 0.95)),
    };
    if (process.env.NTPTC_FIGURES)
      console.log(figures, median(estimated.map(({ errorNs }) => Math.abs(errorNs))));
    expect(figures.p95Ns[1]).toBeLessThanOrEqual(figures.p95Ns[0]);
    expect(estimated.length).toBeGreaterThan(30);
    expect(median(estimated.map(({ errorNs }) => Math.abs(errorNs)))).toBeLessThan(500e3);
    expect(Math.max(...left.map((ns, at) => ns - raw[at]))).toBeLessThan(MS);
  },
);
