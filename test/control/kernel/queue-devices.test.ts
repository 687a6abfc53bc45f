// What the macvlan and the relay of a queue do to packets, and which packets they get.
import { closeSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { socket } from '../../../ffi/libc.js';
import { unixNowNs } from '../../../host/system-clock.js';
import { sendMessage } from '../../../host/udp/message.js';
import { encodeSocketAddress } from '../../../host/udp/socket-address.js';
import { addVeth, connectSubnet, waitFor } from '../../../lab/index.js';
import { openWire } from '../../network/support/raw.js';
import { stations } from '../../network/support/station.js';
import { eventually } from '../../support/eventually.js';
import { addEgressProgram } from '../../support/foreign.js';
import { macvlan, queuedBy, verdict } from './queue-probes.js';
import { QUEUED, rig, useRig } from './rig.js';

useRig();

const AF_PACKET = 17;
const SOCK_RAW = 3;
const SO_TXTIME = [1, 61] as const;
const PAYLOAD = Buffer.from('payload');

describe('a queue', () => {
  it('takes the traffic of a new interface once the daemon knows that it is no IFB', async () => {
    await (await rig.start(QUEUED)).close({ detach: false });
    const link = addVeth([rig.lab.namespace('guest'), 'eth0'], [rig.ns, 'lan1']);
    const [guest, lan1] = connectSubnet(...link, 7);
    guest.ns.ip(`route add default via ${lan1.ipv4}`);
    expect(await queuedBy(macvlan(), guest)).toBe(0);

    await rig.start(QUEUED);

    expect(await queuedBy(macvlan(), guest)).toBe(3);
  });

  it('warns if timing packets reach it only through an IFB', async () => {
    rig.ns.ip('link add ifb9 up type ifb');
    rig.ns.run(
      'nft',
      `table netdev lab {
        chain out {
          type filter hook egress device wan0 priority 0
          fwd to ifb9
        }
      }\n`,
    );
    const clock = await rig.start(QUEUED);

    await rig.expectPathId(18, 8);

    await waitFor('the warning', () => /go round the queue of wan0/.test(verdict(clock).text));
  });

  it('lets nothing out that a program sends on its macvlan', async () => {
    await rig.start(QUEUED);
    const [{ ifindex, address }] = rig.json('ip', 'link', 'show', macvlan());
    const frameFrom = (source) =>
      Buffer.from(`ffffffffffff${source.replaceAll(':', '')}88b5${'00'.repeat(50)}`, 'hex');
    const far = openWire(rig.net.server, (frame) => frame.readUInt16BE(12) === 0x88b5);
    const near = openWire({ ns: rig.ns, ifindex });

    near.send(frameFrom(address));
    near.send(frameFrom(rig.net.router.wan.mac));

    expect(await far.inbox.next()).toEqual(frameFrom(rig.net.router.wan.mac));
  });

  it('leaves a tagged frame as it is, whatever protocol its raw socket names', async () => {
    await rig.start(QUEUED);
    const { mac, ifindex } = rig.net.router.wan;
    const frame = Buffer.from(
      `ffffffffffff${mac.replaceAll(':', '')}8100000788b5${'00'.repeat(50)}`,
      'hex',
    );
    const far = openWire(rig.net.server, (it) => it.readUInt16BE(12) === 0x8100);
    const fd = rig.ns.enter(() => socket(AF_PACKET, SOCK_RAW, 0));
    rig.lab.defer(() => closeSync(fd));

    for (const protocol of [0x8100, 0x88b5]) {
      const address = Buffer.alloc(20);
      address.writeUInt16LE(AF_PACKET);
      address.writeUInt16BE(protocol, 2);
      address.writeInt32LE(ifindex, 4);
      sendMessage(fd, frame, address, 0);
      expect(await far.inbox.next()).toEqual(frame);
    }
  });

  it('keeps the time at which a socket wants its packet sent', async () => {
    await rig.start(QUEUED);
    addEgressProgram(rig.net.router.wan, 'require_delivery_time');
    const [from, to] = stations(rig.net.router.wan, rig.net.server);
    // For CLOCK_REALTIME, which no kernel marks as a delivery time.
    from.endpoint.setOption(SO_TXTIME, Buffer.alloc(8));
    const [level, type] = SO_TXTIME;
    const data = Buffer.from(BigUint64Array.of(unixNowNs()).buffer);

    sendMessage(from.endpoint.fd, PAYLOAD, encodeSocketAddress(to.address), 0, {
      level,
      type,
      data,
    });

    expect((await to.inbox.next()).data).toEqual(PAYLOAD);
  });

  it('works on a port whose MTU is too small for IPv6', async () => {
    rig.ns.ip('link set wan0 mtu 1200');

    await rig.start(QUEUED);

    expect(await queuedBy(macvlan())).toBe(3);
  });

  it('is made again if its relay is renamed', async () => {
    const clock = await rig.start(QUEUED);

    rig.ns.ip(`link set ${rig.relay} down`, `link set ${rig.relay} name other0`);

    await waitFor('the repair', () => clock.ports().get('wan0').repairs > 0);
    await eventually(() => rig.deviceNames()).not.toContain('other0');
    expect(await queuedBy(macvlan())).toBe(3);
  });
});
