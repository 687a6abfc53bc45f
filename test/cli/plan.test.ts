import { join } from 'node:path';
import { expect, it } from 'vitest';
import { stringify } from 'yaml';
import { Daemon, NTPTC, shapePort } from '../../lab/index.js';
import { tempFile } from '../control/config/fixtures.js';
import { PLAIN, QUEUED, rig, useRig } from '../control/kernel/rig.js';

useRig();

const fileOf = (ports) => tempFile(stringify({ version: 1, ports }));
const plan = (pinDir, ports, ...flags) =>
  rig.ns.run(process.execPath, NTPTC, 'plan', fileOf(ports), '--pin-dir', pinDir, ...flags);
const state = () => [rig.snapshot(), rig.pins()];

it('with no daemon, prints the steps of a start and the warnings, and changes nothing', () => {
  shapePort(rig.net.router.lan);
  const [pinDir, before] = [join(rig.lab.bpffs, 'ntptc'), state()];

  expect(plan(pinDir, { ...QUEUED, dmz0: {} })).toMatch(
    new RegExp(
      [
        '\\d\\. lan0: attach the TC egress program, because ',
        '\\d\\. add the queue device ntptc\\d+, at 20 Mbit/s, because wan0 is to have a queue',
        'would not be attached:\\n  dmz0: there is no such interface',
        'lan0: Delay in the tbf qdisc of lan0 is not counted; .* \\(qdisc_uncounted\\)',
      ].join('[^]*'),
    ),
  );
  expect(() => plan(pinDir, { wan0: { queue: { device: 'lo' } } })).toThrow(
    /ntptc.yaml:\d+: wan0: queue device lo is not an IFB/,
  );
  expect(state()).toEqual(before);
});

it('beside a daemon, gives what a dry run gives, and no step once that is applied', async () => {
  const daemon = await Daemon.start(rig.ns, { ports: PLAIN });
  const put = (query, ports) => daemon.request('PUT', `/v1/config${query}`, { version: 1, ports });
  const changed = { ...QUEUED, lan0: { id: 8 } };
  const before = [state(), (await daemon.get('/v1/config')).json()];

  const dryRun = (await put('?dryRun=true', changed)).json();

  expect(dryRun.steps.map(({ kind }) => kind)).toEqual([
    'attach-tracepoint',
    'add-queue',
    'write-maps',
  ]);
  expect(dryRun.steps[2].reason).toContain('ports.lan0.id: 7 -> 8');
  expect(JSON.parse(plan(daemon.pinDir, changed, '--json'))).toEqual(dryRun);
  for (const query of ['?dryRun=1', '?dryrun=true', '?dryRun=true&dryRun=false'])
    expect((await put(query, changed)).status, query).toBe(400);
  expect((await put('?dryRun=true', { dmz0: {} })).json().detail).toMatch(/no such interface/);
  for (const [key, value, text] of [
    ['exempt', [1, 2, 3, 4, 5].map((it) => `10.0.0.${it}`), '"10.0.0.3/32","10.0.0.4/32",…]'],
    ['ntpPorts', [123, 4123], 'ntpPorts: [123] -> [123,4123]'],
    ['observe', true, 'observe: false -> true'],
    ['ptp', { twoStep: true }, 'ptp.twoStep: false -> true'],
  ]) {
    const answer = await daemon.request('PUT', '/v1/config?dryRun=true', {
      ports: PLAIN,
      [key]: value,
    });
    expect(answer.json().steps.at(-1).reason).toContain(text);
  }
  expect([state(), (await daemon.get('/v1/config')).json()]).toEqual(before);

  expect((await put('?dryRun=false', changed)).status).toBe(200);
  expect(plan(daemon.pinDir, changed)).toBe('Nothing would change.\n');
});
