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
  world.poll(server, 3);
  return { world, server };
}

const expectRight = ({ errorNs }: Outcome, trueNs = 0) =>
  expect(Math.abs(errorNs - trueNs)).toBeLessThan(1000);

function expectUntouched({ counted, data, sent }: Outcome, reason: string | undefined): void {
  expect({ counted, data }).toEqual({ counted: reason, data: sent });
}

it.each([
  ['up', UPLOAD],
  ['down', DOWNLOAD],
])('takes out a queue on the way %s', (direction, traffic) => {
  const { world, server } = known();
  world.carry(traffic);
  const outcome = world.exchange(server);
  expect(Math.abs(outcome.rawNs)).toBeGreaterThanOrEqual(30 * MS);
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

it('stops within a quarter of a second of the daemon', () => {
  const { world, server } = known();
  world.carry(UPLOAD);
  world.isTicking = false;
  world.pass(250 * MS);
  expectUntouched(world.exchange(server), 'unclear');
});

describe.each([
  ['on the way out', 20, 0],
  ['on the way back', 0, 20],
  ['both ways', 10, 10],
])('a route that gets 20 ms longer %s', (_, outMs, backMs) => {
  const lengthen = (server: Server) =>
    Object.assign(server, {
      outNs: server.outNs + outMs * MS,
      backNs: server.backNs + backMs * MS,
    });
  const ofRouteNs = ((outMs - backMs) * MS) / 2;

  it('on an idle link is not taken for a queue, then or under a later load', () => {
    const { world, server } = known();
    lengthen(server);
    expectUntouched(world.poll(server, 1)[0], 'not_busy');
    world.carry(UPLOAD);
    expectRight(world.exchange(server), ofRouteNs);
  });

  it('under load adds an error of half the change, until an idle exchange', () => {
    const { world, server } = known();
    world.carry(UPLOAD);
    lengthen(server);
    expectRight(world.exchange(server), ofRouteNs - 10 * MS);
    world.carry(IDLE);
    world.poll(server, 1);
    world.carry(UPLOAD);
    expectRight(world.exchange(server), ofRouteNs);
  });
});

it('gives up an hour after the last idle exchange', () => {
  const { world, server } = known();
  world.carry(UPLOAD);
  world.pass(3590 * SECOND);
  expect(world.exchange(server).counted).toBe('up');
  world.pass(15 * SECOND);
  expectUntouched(world.exchange(server), 'no_baseline');
});

it('takes out too little, never too much, after a route has got shorter under load', () => {
  const { world, server } = known();
  world.carry(UPLOAD);
  [server.outNs, server.backNs] = [MS, MS];
  expectRight(world.exchange(server), 4 * MS);
});

it.each([
  ['steps by an hour', (sinceNs) => (sinceNs > 0 ? 3600 * SECOND : 0)],
  ['steps back by a second', (sinceNs) => (sinceNs > 0 ? -SECOND : 0)],
  ['runs 100 ppm fast', (sinceNs) => sinceNs * 100e-6],
])("is not misled by a server's clock that %s", (_, errorNs) => {
  const { world, server } = known();
  const startNs = world.nowNs;
  server.clockErrorNs = (nowNs) => errorNs(nowNs - startNs);
  world.carry(DOWNLOAD);
  world.pass(60 * SECOND);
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

it('does no harm where one address is a near and a far server', () => {
  const [near, far] = [
    new Server(),
    Object.assign(new Server(), { outNs: 20 * MS, backNs: 20 * MS }),
  ];
  const world = new World();
  for (const server of [near, far, near, near]) world.poll(server, 1);
  world.carry(UPLOAD);
  expectRight(world.exchange(far));
  expectRight(world.exchange(near), 15 * MS);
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
  const { world } = known();
  world.carry(UPLOAD);
  for (const outcome of world.poll(new Server('198.51.100.3'), 10))
    expectUntouched(outcome, 'no_baseline');
});

it.each([
  ['both directions are full', { ...UPLOAD, ...DOWNLOAD }, 'unclear'],
  ['the upload is full at a third of its rate', { ...UPLOAD, up: 7e6 }, 'not_busy'],
  ['the download is full at a fifth of its rate', { ...DOWNLOAD, down: 20e6 }, 'not_busy'],
  [
    'the upload is full, and the download at a fifth of its rate',
    { ...UPLOAD, ...DOWNLOAD, down: 20e6 },
    'unclear',
  ],
  ['the link is full and has no queue', { up: 20e6 }, 'no_excess'],
])('does nothing while %s', (_, traffic, reason) => {
  const { world, server } = known();
  world.carry(traffic);
  expectUntouched(world.exchange(server), reason);
});

it('takes out too little, never too much, after a slow spell that passed for an idle link', () => {
  const { world, server } = known();
  world.carry({ up: 4e6, upQueueNs: 40 * MS });
  world.poll(server, 1);
  world.carry(UPLOAD);
  expectRight(world.exchange(server), 20 * MS);
});

describe('where the router shapes the upload', () => {
  const SHAPED = { shaperBitsPerSecond: 19e6 };

  it("takes out the download's queue, even while the upload is full too", () => {
    const { world, server } = known(SHAPED);
    for (const up of [0, 19e6]) {
      world.carry({ ...DOWNLOAD, up });
      expectRight(world.exchange(server));
    }
  });

  it('blames nothing on the upload', () => {
    const { world, server } = known(SHAPED);
    world.carry({ up: 19e6 });
    server.backNs += 20 * MS;
    expectUntouched(world.exchange(server), 'not_busy');
  });

  it('does nothing while the upload may be slower than the shaper', () => {
    const { world, server } = known(SHAPED);
    world.carry({ ...DOWNLOAD, ...UPLOAD, up: 10e6 });
    expectUntouched(world.exchange(server), 'unclear');
  });
});

it.each([
  ['a third', 1, 12],
  ['a twenty-fifth', 2, 150],
])(
  'over two hours of slow polls, with bursts for %s of the time, leaves the p95 no worse',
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
