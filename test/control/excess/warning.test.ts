import { expect, it } from 'vitest';
import {
  MAX_ESTABLISHED,
  MAX_NEWCOMERS,
  ServerTable,
} from '../../../control/excess/server-table.js';
import { mac } from '../../../lab/packets/ntp-packets.js';
import { DOWNLOAD, IDLE, MS, random, Server, UPLOAD, World } from './world.js';

const newWorld = () => new World({ estimate: false });
const jittery = () =>
  Object.assign(new Server('198.51.100.9'), {
    jitterNs: (
      (next) => () =>
        20 * MS * next()
    )(random(7)),
  });

it.each([
  [
    'upload',
    UPLOAD,
    /about 90 ms beyond wan while the upload is full.* 45 ms ahead; give wan a queue/,
  ],
  [
    'download',
    DOWNLOAD,
    /about 60 ms beyond wan while the download is full.* 30 ms behind; shape the download/,
  ],
  ['link, both ways', { ...UPLOAD, ...DOWNLOAD, down: 40e6 }, /up to 75 ms wrong.*an estimate/],
])(
  'tells of a queue in a full %s within seconds, from authenticated exchanges too',
  (_, traffic, text) => {
    const [world, server] = [newWorld(), new Server()];
    world.poll(server, 3, mac(20));
    world.carry(traffic);
    world.poll(server, 8, mac(20));
    expect(world.warning).toMatch(text);

    world.carry(IDLE);
    world.poll(server, 12, mac(20));
    expect(world.warning).toBeUndefined();
  },
);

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
  world.poll(server, 3);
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
