import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { unixNowNs } from '../../host/system-clock.js';
import { routed } from '../../lab/index.js';
import { slowQueue } from './support/queue.js';
import { IP_VERSIONS, LAN_TO_WAN, likeWires, MODES, useRig } from './support/rig.js';
import { expectCorrected, expectUntouched, REQUEST, requestOfSize } from './support/stamps.js';
import { stations } from './support/station.js';

const rig = useRig((lab) => {
  const topology = likeWires(routed(lab));
  return { ...topology, queue: slowQueue(topology.router.wan) };
});

/** Classic BPF, since not every kernel has the `gact` action or the `fw` classifier. */
const LOAD = { length: '128 0 0 0', mark: `32 0 0 ${0xfffff014}` };
const JUMP = { ifEqual: 21, ifAbove: 37 };
const RETURN = { carryOn: `6 0 0 ${0xffffffff}`, drop: '6 0 0 2' };
const MARK = 0x5a5a1234;
const DROP_IF_LONG = [LOAD.length, `${JUMP.ifAbove} 0 1 500`, RETURN.drop, RETURN.carryOn];
const DROP_UNLESS_MARKED = [LOAD.mark, `${JUMP.ifEqual} 0 1 ${MARK}`, RETURN.carryOn, RETURN.drop];

/** Adds an operator's filter, to run after ntptc's, until the test ends. */
function addFilter(device, hook, instructions) {
  const { ns } = rig.router;
  const place = `dev ${device} ${hook} pref 1000`;
  ns.tc(
    `qdisc replace dev ${device} clsact`,
    `filter add ${place} bpf da bytecode "${[instructions.length, ...instructions].join(',')}"`,
  );
  onTestFinished(() => void ns.tc(`filter del ${place}`));
}

describe.each(['tcx', 'classic'])('attached by %s where the kernel has it', (attachment) => {
  async function attach(ports) {
    vi.stubEnv('NTPTC_TC', attachment);
    onTestFinished(() => void vi.unstubAllEnvs());
    await rig.clock.configure({});
    await rig.clock.configure(ports);
  }

  it.each([
    ['lan0', 'ingress', { 'wan0 corrected': 1 }],
    ['wan0', 'egress', { 'wan0 corrected': 2 }],
  ])('lets a later filter on %s %s drop a timing packet', async (device, hook, counts) => {
    await attach({ lan0: {}, wan0: {} });
    addFilter(device, hook, DROP_IF_LONG);
    const [from, to] = stations(rig.client, rig.server);

    from.endpoint.send(requestOfSize(600), to.address);

    expectCorrected(await from.carry(to), LAN_TO_WAN);
    expect(rig.clock.counted()).toEqual(counts);
  });

  it.each(['without', 'with'])('neither sets nor changes the mark, %s a queue', async (queued) => {
    await attach({ lan0: { mode: 'xdp' }, wan0: queued === 'with' ? { queue: rig.queue } : {} });
    const { ns } = rig.router;
    ns.run(
      'nft',
      `table inet marks {
        chain prerouting {
          type filter hook prerouting priority 0
          meta mark != 0 drop
          meta mark set ${MARK}
        }
      }\n`,
    );
    onTestFinished(() => void ns.run('nft', 'delete table inet marks'));
    addFilter('wan0', 'egress', DROP_UNLESS_MARKED);
    const [from, to] = stations(rig.client, rig.server);

    expectCorrected(await from.carry(to), LAN_TO_WAN);
  });
});

describe.each(MODES)("in mode %s, the router's own", (mode) => {
  const configure = () => rig.clock.configure({ lan0: { mode }, wan0: { mode, queue: rig.queue } });

  it.each(IP_VERSIONS)('%s sockets get packets as sent, with true timestamps', async (ip) => {
    await configure();
    const [from, to] = stations(rig.client, rig.router.lan, ip);

    const trip = await from.carry(to);

    expectUntouched(trip);
    expect(trip.receivedAtNs).toBeLessThan(unixNowNs());
    expect(rig.clock.counted()).toEqual({});
  });

  it.each(IP_VERSIONS)('%s packets leave as sent', async (ip) => {
    await configure();
    const [from, to] = stations(rig.router.wan, rig.server, ip);

    from.endpoint.send(REQUEST, to.address);

    expect((await to.inbox.next()).data).toEqual(REQUEST);
    expect(rig.clock.counted()).toEqual({ 'wan0 not_forwarded': 1 });
  });
});

it.each(['without', 'with'])(
  "the router's own sockets get transmit timestamps %s a queue",
  async (queued) => {
    await rig.clock.configure({ lan0: {}, wan0: queued === 'with' ? { queue: rig.queue } : {} });
    const [from, to] = stations(rig.router.wan, rig.server);

    expectUntouched(await from.carry(to));
  },
);
