import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, it } from 'vitest';
import { checkClockSource, checkKernel } from '../../../control/doctor/machine.js';
import { Daemon, Lab, NTPTC, routed, shapePort } from '../../../lab/index.js';

const lab = new Lab();
let router;
beforeEach(() => void ({ router } = routed(lab)));
afterEach(() => lab.close());

async function doctor(args, wrapper = ['env']) {
  const command = [process.execPath, NTPTC, 'doctor', '--pin-dir', join(lab.bpffs, 'pins')];
  const child = router.ns.spawn(...wrapper, ...command, ...args);
  return { code: await child.exited, output: child.output };
}

/** Also gives what is not `ok`, but for the clock source, which is the test machine's own. */
async function findings(args, wrapper?) {
  const { code, output } = await doctor(['--json', ...args], wrapper);
  const { canRun, findings: all } = JSON.parse(output);
  expect(code).toBe(canRun ? 0 : 1);
  const faults = all.filter((it) => it.status !== 'ok' && it.check !== 'clocksource');
  for (const fault of faults) expect(fault.fix).toBeTruthy();
  const names = faults.map((it) => [it.status, it.check, it.port].join(' ').trim());
  return { canRun, all, faults: names };
}

const configOf = (ports) => ['--config', new Daemon(router.ns, { ports }).configFile];

it('names an uncounted qdisc with its fix, succeeds, and changes nothing', async () => {
  shapePort(router.wan);
  const state = () => [router.ns.ip('link'), router.ns.tc('qdisc'), readdirSync(lab.bpffs)];
  const before = state();
  const { code, output } = await doctor(['--port', 'lan0', 'wan0']);
  expect(output).toMatch(/^warning +port wan0 +Delay in the tbf .*\n +fix: give wan0 a queue/m);
  expect(output).toMatch(/^ok +programs/m);
  expect(output).toMatch(/^ok +xdp lan0 +the driver has native XDP/m);
  expect([code, state()]).toEqual([0, before]);
});

it('finds no fault with a counted queue, before the daemon starts and while it runs', async () => {
  router.ns.tc('qdisc add dev wan0 root pfifo');
  const ports = { lan0: { mode: 'xdp' }, wan0: { queue: { rate: '20mbit' } } };
  const daemon = new Daemon(router.ns, { ports });
  const args = ['--config', daemon.configFile, '--pin-dir', daemon.pinDir];
  expect((await findings(args)).faults).toEqual([]);
  await daemon.start();
  expect((await findings(args)).faults).toEqual([]);
});

it('fails a mode that the driver lacks', async () => {
  router.ns.ip('link add br0 up type bridge');
  const { faults } = await findings(configOf({ br0: { mode: 'xdp' } }));
  expect(faults).toContainEqual(expect.stringMatching(/^(error|unknown) xdp br0$/));
});

it('fails an absent interface only where the daemon would not wait for it', async () => {
  const ports = { gone0: {}, wan0: { queue: { device: 'gone1' } } };
  expect((await findings(configOf(ports))).faults).toEqual([
    'warning port gone0',
    'warning port wan0',
  ]);
  expect((await findings(['--port', 'gone0'])).faults).toEqual(['error port gone0']);
});

it('reports a bad file and a bad pin directory, and then examines every interface', async () => {
  const { faults, all } = await findings([...configOf({ wan0: { mod: 1 } }), '--pin-dir', lab.dir]);
  expect(faults).toEqual(['error bpffs', 'error config']);
  expect(all.filter((it) => it.check === 'xdp').map((it) => it.port)).toEqual(['lan0', 'wan0']);
});

it('goes as far as it can without capabilities', async () => {
  shapePort(router.wan);
  const powerless = ['setpriv', '--bounding-set=-all', '--inh-caps=-all'];
  expect((await findings(['--port', 'wan0'], powerless)).faults).toEqual([
    'error capabilities',
    'unknown programs',
    'warning port wan0',
  ]);
});

it('warns of an old kernel and of a slow clock source', () => {
  const statuses = ['5.15.0-91', '6.1.0-18', '6.12.1', '10.0'].map((it) => checkKernel(it).status);
  expect(statuses).toEqual(['warning', 'ok', 'ok', 'ok']);
  writeFileSync(join(lab.dir, 'current_clocksource'), 'hpet\n');
  writeFileSync(join(lab.dir, 'available_clocksource'), 'hpet tsc acpi_pm \n');
  expect(checkClockSource(lab.dir)).toMatchObject({
    status: 'warning',
    fix: 'boot with clocksource=tsc',
  });
});
