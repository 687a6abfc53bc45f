import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { Datapath } from '../../../control/bpf/datapath.js';
import { Devices } from '../../../control/kernel/sys/devices.js';
import { readRps } from '../../../control/kernel/sys/rps.js';
import { shapePort, waitFor } from '../../../lab/index.js';
import { eventually } from '../../support/eventually.js';
import { timestampSockets } from '../../support/sockets.js';
import { PLAIN, rig, settingsFor, useRig } from './rig.js';

useRig();
afterEach(() => void vi.restoreAllMocks());

const stackOnWan = () =>
  rig.ns.ip(
    'link add br0 type bridge',
    'link set wan0 master br0',
    'link add mv0 link br0 type macvlan',
  );

describe('measureUncounted', () => {
  const hasTracepoint = () => existsSync(join(rig.pinDir, 'maps/tx_track-link'));

  /** Records the tracked ports at each write of the port table, and the tracepoint's state then. */
  function recordWrites() {
    const writes: { tracked: string[]; tracepoint: boolean }[] = [];
    const configure = Datapath.prototype.configure;
    vi.spyOn(Datapath.prototype, 'configure').mockImplementation(function (settings, ports) {
      const tracked = ports.filter(({ txTrack }) => txTrack).map(({ name }) => name);
      writes.push({ tracked, tracepoint: hasTracepoint() });
      configure.call(this, settings, ports);
    });
    return writes;
  }

  it('follows the qdiscs: on before a port is tracked, off after', async () => {
    const writes = recordWrites();
    await rig.start(PLAIN);
    expect(writes.at(-1)).toEqual({ tracked: [], tracepoint: false });
    expect(hasTracepoint()).toBe(false);

    shapePort(rig.net.router.wan);
    await eventually(() => writes.at(-1)!.tracked).toEqual(['wan0']);
    expect(writes.filter(({ tracked, tracepoint }) => tracked.length > 0 && !tracepoint)).toEqual(
      [],
    );

    rig.ns.tc('qdisc del dev wan0 root');
    await waitFor('the tracepoint to go', () => !hasTracepoint());
    const lastTracked = writes.findLastIndex(({ tracked }) => tracked.length > 0);
    expect(writes[lastTracked + 1]).toEqual({ tracked: [], tracepoint: true });
  });

  it('tracks a port for a qdisc below it', async () => {
    const writes = recordWrites();
    shapePort(rig.net.router.wan);
    stackOnWan();
    await rig.start({ lan0: {}, mv0: {} });
    expect(writes[0]).toEqual({ tracked: ['mv0'], tracepoint: true });
  });

  it('obeys true and false whatever the qdiscs', async () => {
    const writes = recordWrites();
    const clock = await rig.open();
    await clock.apply(settingsFor(PLAIN, { measureUncounted: true }));
    expect([writes.at(-1)!.tracked, hasTracepoint()]).toEqual([['lan0', 'wan0'], true]);
    shapePort(rig.net.router.wan);
    await clock.apply(settingsFor(PLAIN, { measureUncounted: false }));
    expect([writes.at(-1)!.tracked, hasTracepoint()]).toEqual([[], false]);
  });

  it("removes an earlier daemon's tracepoint that no port needs", async () => {
    const earlier = await rig.open();
    await earlier.apply(settingsFor(PLAIN, { measureUncounted: true }));
    await earlier.close({ detach: false });
    expect(hasTracepoint()).toBe(true);
    await rig.start(PLAIN);
    expect(hasTracepoint()).toBe(false);
  });
});

describe('kernelTimestamps', () => {
  /** `ip netns exec` mounts the namespace's own sysfs, which this process does not have. */
  function setQueue(device, file, value) {
    const command = `echo ${value} > /sys/class/net/${device}/queues/rx-0/${file}`;
    rig.ns.run('ip', 'netns', 'exec', rig.ns.name, 'sh', '-c', command);
  }

  it.each([
    ['rps_cpus', 1],
    ['rps_flow_cnt', 64],
  ])('follows %s of a device below a port', async (file, on) => {
    stackOnWan();
    setQueue('lan0', file, on);
    const clock = await rig.start({ mv0: {} });
    expect(timestampSockets()).toBe(0);
    for (const value of [on, 0]) {
      setQueue('wan0', file, value);
      await clock.apply(settingsFor({ mv0: {} }));
      expect(timestampSockets()).toBe(value ? 1 : 0);
    }
  });

  it('obeys true and false whatever RPS', async () => {
    const clock = await rig.open();
    await clock.apply(settingsFor(PLAIN, { kernelTimestamps: true }));
    expect(timestampSockets()).toBe(1);
    setQueue('wan0', 'rps_cpus', 1);
    await clock.apply(settingsFor(PLAIN, { kernelTimestamps: false }));
    expect(timestampSockets()).toBe(0);
  });

  it("does not trust another namespace's device of the same name and index", async () => {
    const wan = (await Devices.read()).named('wan0')!;
    const folder = join(rig.lab.dir, 'class/net/wan0');
    mkdirSync(join(folder, 'queues'), { recursive: true });
    writeFileSync(join(folder, 'ifindex'), `${wan.ifindex}\n`);
    writeFileSync(join(folder, 'address'), `${wan.address}\n`);
    expect(readRps(rig.lab.dir, [wan])).toBe(false);
    writeFileSync(join(folder, 'address'), '02:00:00:00:99:99\n');
    expect(readRps(rig.lab.dir, [wan])).toBeUndefined();
  });

  it("with the unit's capabilities, reads /sys, and stays on if that is another's", () => {
    const dist = new URL('../../../dist/control/kernel/', import.meta.url);
    const source = `import { ReceiveTimestamps } from '${dist}sys/receive-timestamps.js';
      import { Devices } from '${dist}sys/devices.js';
      new ReceiveTimestamps(console.log).follow('auto', (await Devices.read()).all);`;
    const limited = ['setpriv', '--bounding-set=-all,+net_admin,+bpf,+perfmon'];
    const node = [...limited, process.execPath, '--input-type=module', '-e', source];
    expect(rig.ns.run('ip', 'netns', 'exec', rig.ns.name, ...node)).toBe('');
    expect(rig.ns.run('env', ...node)).toMatch(/^receive timestamps are on, because \/sys/);
  });
});
