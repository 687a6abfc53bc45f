// Where a queue or a hold would do harm, ntptc does without it and says so.
import { closeSync } from 'node:fs';
import { afterEach, expect, it, vi } from 'vitest';
import { appendLink } from '../../../control/bpf/links.js';
import { BpfObject } from '../../../control/bpf/object.js';
import * as cryptoOffload from '../../../control/kernel/sys/crypto-offload.js';
import * as timers from '../../../control/kernel/sys/timers.js';
import { shapeOnIfb, waitFor } from '../../../lab/index.js';
import { Station } from '../../network/support/station.js';
import { macvlan, queuedBy, verdict } from './queue-probes.js';
import { FOREIGN_OBJECT, PLAIN, QUEUED, rig, useRig } from './rig.js';
import { IF_KERNEL_HAS_TCX } from '../../support/tcx.js';

useRig();
afterEach(() => void vi.restoreAllMocks().unstubAllEnvs());

const BOTH = {
  lan0: { ...PLAIN.lan0, role: 'clients' },
  wan0: { ...QUEUED.wan0, role: 'both' },
};
const CARRY_ON = `bpf da bytecode "1,6 0 0 ${0xffffffff}"`;

const wan = (clock) => clock.ports().get('wan0');
it('gives way while a filter runs before its own at egress', async () => {
  vi.stubEnv('NTPTC_TC', 'classic');
  const clock = await rig.start(BOTH);
  expect(await queuedBy(macvlan())).toBe(3);

  rig.ns.tc(`filter add dev wan0 egress pref 1 handle 9 ${CARRY_ON}`);

  await waitFor('the queue to be off', () => !wan(clock).queue);
  expect(await queuedBy(macvlan())).toBe(0);
  expect(verdict(clock)).toEqual({
    state: 'limited',
    text: expect.stringMatching(
      /queue of wan0 is off, and no response is held on wan0, because the bpf filter at preference 1/,
    ),
  });

  rig.ns.tc('filter del dev wan0 egress pref 1 handle 9 bpf');
  await waitFor('the queue', () => wan(clock).queue);
  expect(await queuedBy(macvlan())).toBe(3);
});

it('keeps its queue beside a program that runs after its own', IF_KERNEL_HAS_TCX, async () => {
  const theirs = rig.lab.own(BpfObject.open(FOREIGN_OBJECT)).load().program('foreign_tc');
  const link = appendLink(rig.net.router.wan.ifindex, 'egress', theirs);
  rig.lab.defer(() => closeSync(link));

  const clock = await rig.start(BOTH);

  expect(wan(clock).warnings).toEqual([]);
  expect(await queuedBy(macvlan())).toBe(3);
});

it("takes the router's own packets round a queue.device if a filter may want their socket", async () => {
  const queue = shapeOnIfb(rig.net.router.wan);
  const clock = await rig.start({ ...PLAIN, wan0: { queue } });
  expect(await queuedBy(queue.device, rig.net.router.wan)).toBe(3);

  rig.ns.tc('qdisc replace dev wan0 clsact', `filter add dev wan0 egress pref 9 ${CARRY_ON}`);

  await waitFor('the warning', () => /own packets go round the queue/.test(verdict(clock).text));
  expect(await queuedBy(queue.device, rig.net.router.wan)).toBe(0);
  expect(await queuedBy(queue.device)).toBe(3);
});

it.each([
  [
    'without high-resolution timers',
    () => vi.spyOn(timers, 'hasHighResolutionTimers').mockReturnValue(false),
    /^The queue of wan0 is off, and no response is held on wan0, because .* high-resolution/,
  ],
  [
    'on a card that encrypts for IPsec',
    () =>
      vi.spyOn(cryptoOffload, 'readCryptoOffloads').mockResolvedValue(new Map([['wan0', 'IPsec']])),
    /^The queue of wan0 is off, and no response is held on wan0, because wan0 encrypts for IPsec/,
  ],
  [
    'on a card that encrypts for MACsec',
    () =>
      vi
        .spyOn(cryptoOffload, 'readCryptoOffloads')
        .mockResolvedValue(new Map([['wan0', 'MACsec']])),
    /^No response is held on wan0, because wan0 encrypts for MACsec/,
  ],
])('gives way %s', async (_, pretend, warning) => {
  pretend();

  const clock = await rig.start(BOTH);

  expect(wan(clock)).toMatchObject({ attached: true, givenUp: [expect.stringMatching(warning)] });
  expect(await queuedBy(macvlan())).toBe(warning.source.includes('queue') ? 0 : 3);
});

it('turns the queue off for one obstacle, though another would leave it on', async () => {
  vi.spyOn(cryptoOffload, 'readCryptoOffloads').mockResolvedValue(new Map([['wan0', 'MACsec']]));
  vi.spyOn(timers, 'hasHighResolutionTimers').mockReturnValue(false);

  const clock = await rig.start(BOTH);

  expect(wan(clock).givenUp).toEqual([
    expect.stringMatching(/^No response .* MACsec/),
    expect.stringMatching(/^The queue of wan0 is off.* high-resolution/),
  ]);
  expect(await queuedBy(macvlan())).toBe(0);
});

it('finds the cards that encrypt', () => {
  const macsec = (link, offload) => ({
    link,
    linkinfo: { info_kind: 'macsec', info_data: { offload } },
  });
  const states = `src 192.0.2.1 dst 192.0.2.2
\tproto esp spi 0x00000007 reqid 7 mode transport
\tcrypto offload parameters: dev eth2 dir out mode packet
src 192.0.2.2 dst 192.0.2.1
\tproto esp spi 0x00000008 reqid 7 mode transport\n`;

  const found = cryptoOffload.cryptoOffloadsOf(
    [macsec('eth0', 'off'), macsec('eth1', 'mac')],
    states,
  );

  expect(Object.fromEntries(found)).toEqual({ eth1: 'MACsec', eth2: 'IPsec' });
});

it('loses nothing of a bridged tunnel that is routed over a tunnel with a queue', async () => {
  const { router, server } = rig.net;
  for (const [near, far] of [
    [router.wan, server],
    [server, router.wan],
  ]) {
    const [us, them] = [near, far].map(({ ipv4 }) => ipv4.at(-1));
    near.ns.ip(
      `link add outer up type vxlan id 1 remote ${far.ipv4} dstport 4789`,
      `address add 198.19.1.${us}/24 dev outer`,
      'link add br0 up type bridge mcast_snooping 0',
      `link add inner up master br0 type vxlan id 2 remote 198.19.1.${them} dstport 4789`,
      `address add 198.19.2.${us}/24 dev br0`,
    );
  }
  const clock = await rig.start({ outer: QUEUED.wan0 });
  const [from, to] = [new Station(router.ns, '198.19.2.1'), new Station(server.ns, '198.19.2.2')];

  // The first waits for ARP, and is sent from a shallower stack.
  for (let sent = 0; sent < 3; sent++) await from.carry(to, Buffer.alloc(100, 1));

  expect(clock.ports().get('outer').givenUp).toEqual([expect.stringMatching(/are stacked here/)]);
  rig.ns.ip('link set inner down');
  await waitFor('the queue', () => clock.ports().get('outer').queue);
});
