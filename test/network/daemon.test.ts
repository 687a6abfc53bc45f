import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, it } from 'vitest';
import { NtpClient } from '../../host/client.js';
import { NtpServer } from '../../host/server.js';
import { Daemon, Lab, routed, series } from '../../lab/index.js';
import { expectMostCorrected, queuedTrip, slowQueue } from './support/queue.js';
import { IP_VERSIONS, likeWires, MODES } from './support/rig.js';
import { expectCorrected, expectUntouched } from './support/stamps.js';
import { keepTimestampsOn, stations } from './support/station.js';

const lab = new Lab();
afterEach(() => lab.close());

it('adds up the corrections and IDs of three routers in series', async () => {
  const { client, server, routers } = likeWires(series(lab, 3));
  await keepTimestampsOn(client.ns);
  const ids = [
    [1, 4],
    [16, 64],
    [0x8000, 0x8100],
  ];
  const pathId = 1 + 4 + 16 + 64 + 0x100;
  const daemons = await Promise.all(
    routers.map(({ ns, wan }, at) => {
      const [mode, [lanId, wanId]] = [MODES[at], ids[at]];
      const queue = at === 1 ? { queue: slowQueue(wan) } : {};
      const ports = { lan0: { id: lanId, mode }, wan0: { id: wanId, mode, ...queue } };
      return Daemon.start(ns, { ports });
    }),
  );
  const residenceNs = async (port) => {
    const sums = daemons.map((daemon) => daemon.metric('ntptc_residence_seconds_sum', { port }));
    return (await Promise.all(sums)).reduce((total, seconds) => total + seconds * 1e9, 0);
  };

  for (const ip of IP_VERSIONS) {
    const address = server[ip];
    const ntpServer = lab.own(server.ns.enter(() => new NtpServer({ address, localStratum: 1 })));
    const ntpClient = lab.own(client.ns.enter(() => new NtpClient({ address, timeoutMs: 20_000 })));
    const [outBefore, backBefore] = [await residenceNs('wan0'), await residenceNs('lan0')];

    const sample = await ntpClient.query();

    expect(sample).toMatchObject({ originId: pathId, pathId });
    expect(Number(sample.originCorrectionNs)).toBeCloseTo((await residenceNs('wan0')) - outBefore);
    expect(Number(sample.delayCorrectionNs)).toBeCloseTo((await residenceNs('lan0')) - backBefore);
    ntpServer.close();
  }

  const trip = await queuedTrip(...stations(client, server));
  expectCorrected(trip, pathId);
  expectMostCorrected(trip);
});

it('applies a new ID or limit to the next packet, and keeps it over a restart', async () => {
  const { client, server, router } = likeWires(routed(lab));
  await keepTimestampsOn(client.ns);
  const ports = { lan0: { id: 1, mode: 'xdp' }, wan0: { id: 4 } };
  const daemon = await Daemon.start(router.ns, { ports });
  const [near, far] = stations(client, server);
  const patch = async (port, change) =>
    expect((await daemon.request('PATCH', `/v1/ports/${port}`, change)).status).toBe(200);
  // Attaching anew would change the ID of a link, or the handle or program of a filter.
  const attachments = () => [
    router.ns.run('bpftool', 'net', 'show'),
    ...readdirSync(join(daemon.pinDir, 'links')).map((pin) =>
      router.ns.run('bpftool', 'link', 'show', 'pinned', join(daemon.pinDir, 'links', pin)),
    ),
  ];
  const attachedBefore = attachments();
  expectCorrected(await near.carry(far), 1 + 4);

  await patch('lan0', { id: 16 });
  expectCorrected(await near.carry(far), 16 + 4);

  await patch('wan0', { maxCorrection: '1ns' });
  const expectBothChanges = async () => {
    expectUntouched(await near.carry(far));
    expectCorrected(await far.carry(near), 16 + 4);
  };
  await expectBothChanges();
  expect(attachments()).toEqual(attachedBefore);

  await daemon.stop();
  await expectBothChanges();
  daemon.detach();
  await daemon.start();
  await expectBothChanges();
  expect(await daemon.packets('wan0', 'over_limit')).toBe(1);
});
