import { afterEach, describe, expect, it, vi } from 'vitest';
import { Tracepoint } from '../../../control/bpf/tracepoints.js';
import { setOffloads, shapePort, waitFor } from '../../../lab/index.js';
import { VETH_FORWARDS } from '../../network/support/rig.js';
import { PLAIN, Rig, rig, settingsFor, useRig } from './rig.js';

useRig();

const warningsOf = (clock, name) => clock.ports().get(name).warnings.join('\n');

it('derives IDs that survive a restart and differ between routers', async () => {
  const idsIn = async (where) => {
    const clock = await where.start({ lan0: {}, wan0: {}, lo: {} });
    await clock.close({ detach: true });
    return [...clock.ports().values()].map(({ id }) => id);
  };
  const ids = await idsIn(rig);
  expect(Math.min(...ids)).toBeGreaterThan(0);
  expect(await idsIn(rig)).toEqual(ids);
  const other = new Rig();
  try {
    expect(await idsIn(other)).not.toEqual(ids);
  } finally {
    await other.close();
  }
});

it('notices a qdisc whose delay is not counted, and logs it once', async () => {
  const clock = await rig.start(PLAIN);
  shapePort(rig.net.router.wan);
  await waitFor('the warning', () => warningsOf(clock, 'wan0'));
  expect(warningsOf(clock, 'wan0')).toMatch(/tbf qdisc of wan0 is not counted; give wan0 a queue/);
  await clock.apply(settingsFor(PLAIN));
  expect(rig.logged.filter((line) => line.includes('not counted'))).toHaveLength(1);
});

describe('the qdisc of a servers port', () => {
  const ports = { lan0: { role: 'clients' }, wan0: { role: 'servers' } };
  const warningsWith = async (config) => {
    shapePort(rig.net.router.wan);
    const clock = await rig.open();
    await clock.apply(settingsFor(ports, config));
    return warningsOf(clock, 'wan0');
  };
  afterEach(() => void vi.restoreAllMocks());

  it('needs no warning, since requests are watched through it', async () => {
    expect(await warningsWith({})).toBe('');
  });

  it('gets one for PTP', async () => {
    expect(await warningsWith({ protocols: { ptp: true } })).toMatch(/not counted for PTP; give/);
  });

  it('gets one without measureUncounted', async () => {
    expect(await warningsWith({ measureUncounted: false })).toMatch(/not counted; give/);
  });

  it('gets one if the kernel refuses the program at the driver', async () => {
    vi.spyOn(Tracepoint.prototype, 'load').mockReturnValue(false);
    expect(await warningsWith({})).toMatch(/not counted; give/);
  });
});

it('follows the stack of devices below a port', async () => {
  shapePort(rig.net.router.wan);
  rig.ns.ip(
    'link add br0 type bridge',
    'link set dev lan0 master br0',
    'link set dev wan0 master br0',
    'link add mv0 link br0 type macvlan',
  );
  const clock = await rig.start({ mv0: {}, lan0: { mode: 'xdp-forward' } });
  expect(warningsOf(clock, 'mv0')).toMatch(/tbf qdisc of wan0[^]*Only some of the devices/);
  expect(warningsOf(clock, 'lan0')).toMatch(/acts as in mode "xdp"/);
  await clock.apply(settingsFor({ mv0: {}, ...PLAIN }));
  expect(warningsOf(clock, 'mv0')).toBe('');
});

it('warns of what XDP forwarding bypasses, and of a port that it cannot reach', async () => {
  const clock = await rig.start({ ...PLAIN, lan0: { id: 7, mode: 'xdp-forward' } });
  expect(warningsOf(clock, 'lan0')).toMatch(
    VETH_FORWARDS ? /bypass netfilter, NAT and qdiscs/ : /cannot see a VLAN tag/,
  );
  if (!VETH_FORWARDS) return;
  expect(warningsOf(clock, 'wan0')).toMatch(/not known to transmit XDP frames/);
  await rig.expectPathId(18);

  setOffloads(rig.net.server, { gro: true });
  await waitFor('the warning to go', () => warningsOf(clock, 'wan0') === '');
  await rig.expectPathId(18);
});

it('warns of a filter that runs ahead of its own', async () => {
  rig.ns.tc('qdisc add dev lan0 clsact', 'filter add dev lan0 ingress pref 1 u32 match u32 0 0');
  vi.stubEnv('NTPTC_TC', 'classic');
  const clock = await rig.start(PLAIN).finally(() => vi.unstubAllEnvs());
  expect(warningsOf(clock, 'lan0')).toMatch(/ingress, the u32 filter at preference 1 runs before/);
});

it('names the capabilities that are missing, even for root', () => {
  const entry = new URL('../../../dist/control/kernel/index.js', import.meta.url);
  const source = `import { openClock } from '${entry}';
    openClock({ pinDir: process.argv[1] }).catch((error) => console.log(error.message));`;
  const node = [process.execPath, '--input-type=module', '-e', source, rig.pinDir];
  expect(rig.ns.run('setpriv', '--bounding-set=-bpf,-sys_admin', ...node)).toMatch(
    /^ntptc lacks CAP_BPF; run it as root/,
  );
});

it('warns that a bridge without managed members sees only routed packets', async () => {
  rig.ns.ip('link add br9 type bridge');
  const clock = await rig.start({ ...PLAIN, br9: {} });
  expect(warningsOf(clock, 'br9')).toMatch(/make ports of the members/);
});
