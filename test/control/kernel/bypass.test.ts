import { closeSync } from 'node:fs';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { Datapath } from '../../../control/bpf/datapath.js';
import { appendLink, prefersTcx } from '../../../control/bpf/links.js';
import { BpfObject } from '../../../control/bpf/object.js';
import { waitFor } from '../../../lab/index.js';
import { PATIENCE_MS } from '../../../lab/wait.js';
import { BOTH_ROLES, Hosts, request, responseTo } from '../../network/support/exchange.js';
import { keepTimestampsOn } from '../../network/support/station.js';
import { mac } from '../../../lab/packets/ntp-packets.js';
import { describeEachTc, FOREIGN_OBJECT, PLAIN, rig, settingsFor, useRig } from './rig.js';
import { IF_NTPTC_USES_TCX } from '../../support/tcx.js';

useRig();
beforeEach(() => void rig.ns.ip('link add ifb4wan0 up type ifb', 'link add tap0 up type ifb'));
afterEach(() => void vi.restoreAllMocks());

const SERVERS = { ...PLAIN, wan0: { id: 11, role: 'servers' } };
const TO_IFB = 'action mirred egress redirect dev ifb4wan0';
const MIRROR = 'action mirred egress mirror dev tap0 continue';
const all = (preference, actions = TO_IFB) =>
  `pref ${preference} protocol all u32 match u32 0 0 flowid 1:1 ${actions}`;
const udp = (preference, actions = TO_IFB) =>
  `pref ${preference} protocol ip u32 match ip protocol 17 0xff ${actions}`;

function addFilters(...rules) {
  rig.ns.tc('qdisc add dev wan0 clsact', ...rules.map((it) => `filter add dev wan0 ingress ${it}`));
}

/** The preferences and program IDs of our bypass filters. */
function bypasses() {
  const filters = rig.ns.run('tc', 'filter', 'show', 'dev', 'wan0', 'ingress');
  return [...filters.matchAll(/pref (\d+) bpf .* ntptc_bypass:\[(\d+)]/g)].map(([, pref, id]) => ({
    preference: Number(pref),
    id,
  }));
}

async function start(ports = SERVERS) {
  const configure = vi.spyOn(Datapath.prototype, 'configure');
  const clock = await rig.start(ports);
  return {
    clock,
    state: () => ({
      preferences: bypasses().map(({ preference }) => preference),
      endsIngress: configure.mock.lastCall![1].find(({ name }) => name === 'wan0')!.endsIngress,
      warnings: clock
        .ports()
        .get('wan0')!
        .warnings.filter((it) => it.includes('download shaper')),
    }),
  };
}

const filterAt = (preference) => ({ preferences: [preference], endsIngress: false, warnings: [] });
const NONE = { preferences: [], endsIngress: false, warnings: [] };
const warning = (text) => ({ ...NONE, warnings: [expect.stringMatching(text)] });

it.each([
  ['a catch-all, whatever follows', [udp(5, MIRROR), all(10), udp(20, MIRROR)], filterAt(9)],
  ['a narrow redirect that is last', [udp(10)], filterAt(9)],
  ['a narrow redirect that only redirects follow', [udp(10), all(11)], filterAt(9)],
  ['a narrow redirect that a mirror follows', [udp(10), all(20, MIRROR)], warning(/20; give/)],
  ['a rule that shares the preference', [all(10, MIRROR), all(10)], warning(/hide them/)],
  ['a rule right before it', [udp(9, MIRROR), all(10)], warning(/give it a higher one/)],
  [
    'a redirect that mirrors too',
    [all(10, `action mirred egress mirror dev tap0 ${TO_IFB}`)],
    warning(/has other actions/),
  ],
  ['a mirror alone', [all(10, MIRROR)], NONE],
  ['a redirect to no IFB', [all(10, 'action mirred egress redirect dev lan0')], NONE],
])('is planned for %s', async (_, rules, expected) => {
  addFilters(...rules);
  expect((await start()).state()).toEqual(expected);
});

it('is only for a port that faces servers', async () => {
  addFilters(all(10));
  const { clock, state } = await start();

  await clock.apply(settingsFor(PLAIN));

  expect(state()).toEqual(NONE);
});

describeEachTc(() => {
  it('is swapped at a restart, moves with the redirect, and goes at detach', async () => {
    addFilters(all(10));
    await (await start()).clock.close({ detach: false });
    const [before] = bypasses();
    const { clock, state } = await start();
    expect(bypasses()).toEqual([
      { preference: 9, id: expect.not.stringMatching(`^${before.id}$`) },
    ]);

    rig.ns.tc(`filter add dev wan0 ingress ${all(30)}`, 'filter del dev wan0 ingress pref 10');
    await waitFor('the bypass to move', () => bypasses()[0]?.preference === 29);
    expect(state()).toEqual(filterAt(29));

    await clock.close({ detach: true });
    expect(rig.programs('wan0').ingress).toEqual([]);
    expect(rig.ns.run('tc', 'filter', 'show', 'dev', 'wan0', 'ingress')).toContain('ifb4wan0');
  });

  it.each([
    ['filter', () => [udp(5, MIRROR), udp(10)], [2, 1]],
    ['ingress program', () => [udp(prefersTcx() ? 1 : 2)], [1]],
  ])(
    'takes only an authenticated response past the redirect, by its %s',
    async (_, rules, seen) => {
      addFilters(...rules());
      await keepTimestampsOn(rig.ns);
      await rig.start(BOTH_ROLES);
      const hosts = new Hosts(rig.net);

      await hosts.exchange();
      await hosts.exchange(request({}, mac(20)), (asked) => responseTo(asked, {}, mac(20)));

      const filters = rig.ns.run('tc', '-s', 'filter', 'show', 'dev', 'wan0', 'ingress');
      expect([...filters.matchAll(/Sent \d+ bytes (\d+) pkt/g)].map(([, n]) => Number(n))).toEqual(
        seen,
      );
    },
  );

  it('is left to the ingress program where no filter fits', async () => {
    addFilters(all(prefersTcx() ? 1 : 2));
    expect((await start()).state()).toEqual({ ...NONE, endsIngress: true });
  });
});

it("does not end ingress before another's tcx program", IF_NTPTC_USES_TCX, async () => {
  addFilters(all(1));
  const foreign = rig.lab.own(BpfObject.open(FOREIGN_OBJECT).load());
  const [{ ifindex }] = rig.json('ip', 'link', 'show', 'wan0');
  const link = appendLink(ifindex, 'ingress', foreign.program('foreign_tc'));
  rig.lab.defer(() => closeSync(link));

  expect((await start()).state()).toEqual(warning(/preference 1; give it a higher one/));
});

it('follows SQM as it stops and starts, and adds no qdisc', IF_NTPTC_USES_TCX, async () => {
  const { state } = await start();
  for (let round = 0; round < 2; round++) {
    rig.ns.tc(
      'qdisc add dev wan0 handle ffff: ingress',
      `filter add dev wan0 parent ffff: ${all(10)}`,
    );
    await expect.poll(state, { timeout: PATIENCE_MS }).toEqual(filterAt(9));

    rig.ns.tc('qdisc del dev wan0 handle ffff: ingress');
    await expect.poll(state, { timeout: PATIENCE_MS }).toEqual(NONE);
    expect(rig.json('tc', 'qdisc', 'show', 'dev', 'wan0')).toMatchObject([{ kind: 'noqueue' }]);
  }
});

it('warns if the kernel refuses the filter', IF_NTPTC_USES_TCX, async () => {
  rig.ns.tc('qdisc add dev wan0 ingress_block 7 ingress', `filter add block 7 ${all(10)}`);
  expect((await start()).state()).toEqual(warning(/could not add its filter at preference 9/));
});
