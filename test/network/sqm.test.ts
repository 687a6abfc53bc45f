// ntptc beside the operator's download shaper, whichever comes first.
import { describe, expect, it, vi } from 'vitest';
import { kernelHasTcx, prefersTcx } from '../../control/bpf/links.js';
import { Observation } from '../../control/kernel/observe/observation.js';
import { waitFor } from '../../lab/index.js';
import { describeEachTc, PLAIN, rig, settingsFor, useRig } from '../control/kernel/rig.js';
import { expectAccurate, sampleMany } from '../support/accuracy.js';
import { mac } from '../../lab/packets/ntp-packets.js';
import {
  BOTH_ROLES,
  Hosts,
  offsetErrorNs,
  request,
  responseTo,
  withSettings,
} from './support/exchange.js';
import { ROUTES } from './support/role-routes.js';
import { IDS } from './support/rig.js';
import { Sqm } from './support/sqm.js';
import { expectUntouched } from './support/stamps.js';
import { keepTimestampsOn, Station, stations } from './support/station.js';
import { fillQueue, QUEUED_NS } from './support/queue.js';
import { median } from '../../host/statistics.js';

useRig();

const ROLES = withSettings(BOTH_ROLES, {}, { lan0: { id: IDS.lan0 }, wan0: { id: IDS.wan0 } });
/** So fast that a request does not overtake the ballast there, and waits in SQM's shaper. */
const QUEUED = withSettings(ROLES, {}, { wan0: { queue: { rate: '10gbit' } } });
const SHORT = { backlogMs: 40 };
const wan = (clock) => clock.ports().get('wan0');
const filters = () => rig.ns.tc('filter show dev wan0 ingress');

/** ntptc has seen the shaper once its bypass is in front of the redirect. */
async function settled(clock) {
  await waitFor(
    'the bypass',
    () => /ntptc_bypass[^]*mirred/.test(filters()) && wan(clock).attached,
  );
}

/** Downloads are shaped, and a client's offset is right whichever direction waits. */
async function expectBothWork(sqm: Sqm, hosts: Hosts) {
  const before = sqm.shaped();
  let round = 0;
  const exchanges = await sampleMany(() =>
    hosts.queuedExchange(round++ % 2 ? 'out' : 'back', responseTo, SHORT),
  );
  expect(sqm.shaped()).toBeGreaterThan(before + exchanges.length);
  for (const parity of [0, 1])
    expectAccurate(exchanges.filter((_, at) => at % 2 === parity).map(offsetErrorNs));
}

describeEachTc(() => {
  describe.each([
    ['without a queue', ROLES],
    ['with a queue', QUEUED],
  ])('%s', (_, ports) => {
    it.each(['ntptc', 'SQM'])(
      'works when %s starts first, and after a restart of SQM',
      async (first) => {
        await keepTimestampsOn(rig.ns);
        const [sqm, hosts] = [new Sqm(rig.ns), new Hosts(rig.net)];
        if (first === 'SQM') sqm.start();
        const clock = await rig.start(ports);
        if (first === 'ntptc') sqm.start();
        await settled(clock);
        await expectBothWork(sqm, hosts);
        if (ports === QUEUED) {
          expect(!!wan(clock).queue).toBe(prefersTcx());
          expect(/gives way .* its queue is off/.test(wan(clock).warnings)).toBe(!prefersTcx());
        }

        sqm.stop();
        if (ports === QUEUED) await waitFor('the queue', () => wan(clock).queue);
        sqm.start();
        await settled(clock);
        await expectBothWork(sqm, hosts);

        await clock.close({ detach: true });
        expect(filters()).toContain(sqm.ifb);
        expect(filters()).not.toContain('ntptc_');
      },
    );

    it('comes through a tool that deletes every qdisc and builds its own again', async () => {
      await keepTimestampsOn(rig.ns);
      const clock = await rig.start(ports);
      const tool = new Sqm(rig.ns, 'wan0', 'ifb0');
      const names = rig.json('ip', 'link').map(({ ifname }) => ifname);

      tool.run(
        ...names.flatMap((name) =>
          ['parent ffff:', 'root'].map((it) => `tc qdisc del dev ${name} ${it}`),
        ),
      );
      await waitFor('the damage to show', () => !wan(clock).attached || wan(clock).repairs > 0);
      tool.start();

      await settled(clock);
      await waitFor('lan0', () => clock.ports().get('lan0')!.attached);
      await expectBothWork(tool, new Hosts(rig.net));
    });
  });

  it('needs no particular name for the IFB', async () => {
    const clock = await rig.start(prefersTcx() ? QUEUED : ROLES);
    new Sqm(rig.ns, 'wan0', 'download').start();
    expect(filters()).toContain('download');
    await settled(clock);
  });
});

describe('without tcx', () => {
  async function start(ports) {
    vi.stubEnv('NTPTC_TC', 'classic');
    rig.lab.defer(() => void vi.unstubAllEnvs());
    await keepTimestampsOn(rig.ns);
    return rig.start(ports);
  }
  const counted = (clock, result) =>
    clock
      .stats()
      .get('wan0')
      .packets.find((it) => it.protocol === 'ntpv4' && it.result === result).count;

  it.each(['ipv4', 'ipv6'])(
    'a servers port has no clsact, and serves every kind of client over %s',
    async (ip) => {
      const clock = await start(ROLES);
      expect(rig.ns.tc('qdisc show dev wan0')).not.toContain('clsact');
      const hosts = new Hosts(rig.net, ip);
      for (const { ask, respond, check } of [ROUTES[0], ROUTES[2]])
        check(await hosts.exchange(ask(), respond));
      expect(counted(clock, 'corrected')).toBe(2n);

      new Sqm(rig.ns).start();
      await settled(clock);
      const keyed = await sampleMany(() =>
        hosts.queuedExchange('out', (asked) => responseTo(asked, {}, mac(20)), {
          question: request({}, mac(20)),
          ...SHORT,
        }),
      );
      expectAccurate(keyed.map(offsetErrorNs));
      // The tracepoint counts here, and some kernels skip it now and then.
      expect(counted(clock, 'authenticated')).toBeGreaterThan(keyed.length / 2);
      expect(counted(clock, 'authenticated')).toBeLessThanOrEqual(keyed.length);
    },
  );

  it("takes responses for the router's own daemon past the shaper", async () => {
    new Sqm(rig.ns).start();
    await settled(await start(ROLES));
    const [own, server] = stations(rig.net.router.wan, rig.net.server);
    const bulk = new Station(rig.net.client.ns, rig.net.client.ipv4);

    const trips = await sampleMany(async () => {
      const { data } = await own.carry(server, request());
      fillQueue(server, bulk, 32);
      return server.carry(own, responseTo(data));
    });

    expect(median(trips.map(({ delayNs }) => delayNs))).toBeLessThan(QUEUED_NS / 2);
  });

  it('counts what only an egress hook could correct, and warns of it', async () => {
    const clock = await start(ROLES);
    const [from, to] = stations(rig.net.client, rig.net.server);
    const response = responseTo(request(), {}, ROUTES[2].ask().subarray(48));

    expectUntouched(await from.carry(to, response), response);

    expect(counted(clock, 'no_egress_hook')).toBe(1n);
    await waitFor('the warning', () => /has no egress hook/.test(wan(clock).warnings));
  });

  it('takes a clsact for a queue that is added later', async () => {
    const clock = await start(ROLES);
    await clock.apply(settingsFor(QUEUED));
    expect(wan(clock)).toMatchObject({ attached: true, queue: {}, warnings: [] });
  });

  it("leaves a qdisc that a tool has put in place of ntptc's", async () => {
    const clock = await start(PLAIN);
    rig.ns.tc('qdisc del dev wan0 clsact');
    await waitFor('the damage to show', () => !wan(clock).attached);
    await waitFor(
      'its mark to go',
      () => !rig.pins().includes(`ntptc/clsact/${wan(clock).ifindex}`),
    );
    rig.ns.tc('qdisc replace dev wan0 clsact');
    await waitFor('the repair', () => wan(clock).attached);

    await clock.close({ detach: true });

    expect(rig.ns.tc('qdisc show dev wan0')).toContain('clsact');
  });

  it('gives up a transit port for SQM, and says so', async () => {
    const clock = await start(PLAIN);
    new Sqm(rig.ns).start();
    await waitFor('the problem', () => /gives way/.test(wan(clock).problem));
    // The problem shows before the repair has run.
    await waitFor('the log line', () => /wan0: gave up its clsact/.test(rig.logged.join()));
    expect(filters()).toContain('ifb4wan0');
  });

  it('warns of a shaper of unknown name that its clsact may have shut out', async () => {
    const clock = await start(QUEUED);
    new Sqm(rig.ns, 'wan0', 'download').start();
    await waitFor('the warning', () => /Nothing is sent to download/.test(wan(clock).warnings));
  });
});

it('does no work for a shaper whose rate changes twenty times a second', async ({
  onTestFinished,
}) => {
  const sqm = new Sqm(rig.ns);
  sqm.start();
  await settled(await rig.start(ROLES));
  const looks = vi.spyOn(Observation, 'take');
  onTestFinished(() => looks.mockRestore());
  const change = `tc qdisc change dev $dev root tbf rate $((rate + 1000))kbit burst 2kb limit 1mb`;
  const loop = `for rate in $(seq 20); do for dev in wan0 ${sqm.ifb}; do ${change}; done; sleep 0.05; done`;

  const startMs = performance.now();
  expect(await rig.ns.spawn('sh', '-c', loop).exited).toBe(0);

  // Those are the resync after ntptc's own start, and a periodic one every 5 s.
  const periodic = Math.floor((performance.now() - startMs) / 5000);
  expect(looks.mock.calls.length).toBeLessThanOrEqual(periodic + (kernelHasTcx() ? 3 : 6));
});
