import { describe, expect, it } from 'vitest';
import { routed } from '../../lab/index.js';
import {
  correctionField,
  extensionField,
  readCorrectionField,
} from '../../lab/packets/ntp-packets.js';
import { Hosts, request, SERVERS_ONLY } from './support/exchange.js';
import { LAN_TO_WAN, likeWires, useRig, withEgressHook } from './support/rig.js';

const OTHER = extensionField(0x1234, 28);

describe('a packet too long for the kernel to resize', () => {
  const jumbo = useRig((lab) => withEgressHook(likeWires(routed(lab, { mtu: 20_000 }))));

  it('keeps its field, and the one after it, and is corrected as in transit', async () => {
    await jumbo.clock.configure(SERVERS_ONLY);
    const sent = request({}, extensionField(0x1234, 17_000), correctionField(), OTHER);

    const { data } = await new Hosts(jumbo).ask(sent);

    const withoutLast = (bytes: Buffer) => bytes.subarray(0, -OTHER.length);
    expect(data.subarray(-OTHER.length)).toEqual(OTHER);
    expect(readCorrectionField(withoutLast(data)).pathId).toBe(LAN_TO_WAN);
    expect(withoutLast(data).subarray(0, -12)).toEqual(withoutLast(sent).subarray(0, -12));
  });
});
