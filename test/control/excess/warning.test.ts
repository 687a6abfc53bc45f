import { expect, it } from 'vitest';
import {
  MAX_ESTABLISHED,
  MAX_NEWCOMERS,
  ServerTable,
} from '../../../control/excess/server-table.js';
import { mac } from '../../../lab/packets/ntp-packets.js';
import { DOWNLOAD, IDLE, MS, random, SECOND, Server, UPLOAD, World } from './world.js';

const newWorld = (shaping = {}) => new World({ estimate: false, ...shaping });
const jittery = () =>
  Object.assign(new Server('198.51.100.9'), {
    jitterNs: (
      (next) => () =>
        20 * MS * next()
    )(random(7)),
  });

it.each([
  [
    UPLOAD,
    {},
    /with a key waited some 90 ms beyond wan, in the upload, .* 45 ms ahead; give wan a queue.rate of 95%/,
  ],
  [
    DOWNLOAD,
    {},
    /60 ms beyond wan, in the download, .* 30 ms behind; give wan a queue.ingressRate/,
  ],
  [
    { ...UPLOAD, ...DOWNLOAD },
    {},
    /the upload and the download, .* up to 75 ms wrong.*queue.rate.*ingressRate/,
  ],
  [UPLOAD, { up: 'ntptc' }, /; lower queue.rate of wan, .* queue.overhead/],
  [DOWNLOAD, { down: 'operator' }, /; lower the rate of your download shaper/],
  // The timestamps tell the direction, though the traffic suggests the other.
  [{ ...DOWNLOAD, downQueueNs: 0, upQueueNs: 9 * MS }, {}, /in the upload, which/],
])('tells within seconds of a queue under %j, with %j', (traffic, shaping, text) => {
  const [world, server] = [newWorld(shaping), new Server()];
  world.poll(server, 8, mac(20));
  world.carry(traffic);
  world.poll(server, 6, mac(20));
  expect(world.warning).toMatch(text);
});

it('remembers for an hour, and only for the kind of client that has kept the wait', () => {
  const [world, server] = [newWorld({ estimate: true }), new Server()];
  const pollBoth = (count) =>
    [[], [mac(20)]].forEach((parts) => world.poll(server, count, ...parts));
  pollBoth(8);
  world.carry(UPLOAD);
  pollBoth(5);
  world.carry(IDLE);
  pollBoth(30);

  world.pass(3400 * SECOND);
  expect(world.warning).toMatch(/% of the exchanges of clients with a key waited/);
  world.pass(600 * SECOND);
  expect(world.warning).toBeUndefined();
});

it('says nothing of waits in two exchanges of a hundred', () => {
  const [world, server] = [newWorld(), new Server()];
  world.poll(server, 245);
  world.carry(UPLOAD);
  world.poll(server, 5);
  expect(world.warning).toBeUndefined();
});

it('puts each excess into the histogram', () => {
  const [world, server] = [newWorld(), new Server()];
  world.poll(server, 3);
  world.carry(UPLOAD);
  world.poll(server, 2);
  const { counts, sumNs } = world.tracker.histogram('wan', [2 ** 10, 2 ** 26, 2 ** 27]);
  expect(counts).toEqual([3n, 0n, 2n, 0n]);
  expect(Number(sumNs) / MS).toBeCloseTo(180, 2);
});

/** The link carries traffic, but has no queue. */
const FLOWING = { up: 5e6, down: 30e6 };

it.each([
  [
    'a distant server',
    FLOWING,
    () => [Object.assign(new Server(), { outNs: 150 * MS, backNs: 140 * MS })],
  ],
  ['a jittery server on an idle link', IDLE, () => [jittery()]],
  ['a jittery server, alone on a link with traffic', FLOWING, () => [jittery()]],
  ['a jittery server beside a steady one', FLOWING, () => [jittery(), new Server()]],
])('says nothing of %s', (_, traffic, servers) => {
  const [world, all] = [newWorld(), servers()];
  for (let round = 0; round < 100; round++) {
    if (round === 10) world.traffic = traffic;
    for (const server of all) world.poll(server, 1);
    expect(world.warning).toBeUndefined();
  }
});

it('says nothing of a route that has got longer on an idle link, under later traffic either', () => {
  const [world, server] = [newWorld(), new Server()];
  world.poll(server, 10);
  server.outNs += 20 * MS;
  for (let round = 0; round < 40; round++) {
    if (round === 10) world.traffic = FLOWING;
    world.poll(server, 1);
    expect(world.warning).toBeUndefined();
  }
});

it('says nothing of a queue that the estimate takes out', () => {
  const [world, server] = [new World(), new Server()];
  world.poll(server, 8);
  world.carry(UPLOAD);
  world.poll(server, 12);
  expect(world.warning).toBeUndefined();
});

it.each([1, 2])(
  'keeps the servers in use through a flood of others that answer %i times',
  (times) => {
    const forgotten = new Set<string>();
    const table = new ServerTable((server) => forgotten.add(server));
    const inUse = table.pathOf('in use', 1);
    for (let n = 0; n < 50_000 * times; n++) table.pathOf(`made up ${Math.floor(n / times)}`, 1);

    expect(table.pathOf('in use', 1)).toBe(inUse);
    const kept = [...table.entries()].length;
    expect(kept).toBeLessThanOrEqual(MAX_ESTABLISHED + MAX_NEWCOMERS);
    expect(kept + forgotten.size).toBe(50_001);
  },
);

it('says nothing of jitter or a new route on a link that is never idle, but tells of a real queue', () => {
  const [world, next] = [newWorld({ traffic: { up: 2e6 } }), random(3)];
  const server = Object.assign(new Server(), { jitterNs: () => 2 * MS * next() });
  world.poll(server, 50);
  server.outNs += 3 * MS;
  world.poll(server, 50);
  expect(world.warning).toBeUndefined();

  world.carry(UPLOAD);
  world.poll(server, 6);
  expect(world.warning).toMatch(/in the upload/);
});
