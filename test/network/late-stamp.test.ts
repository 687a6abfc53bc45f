import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { attachLateStamp } from '../../control/late-stamp.js';
import { timestampFromUnixNs } from '../../host/ntp/time.js';
import { unixNowNs } from '../../host/system-clock.js';
import { routed, setOffloads } from '../../lab/index.js';
import { onesSum } from '../../lab/packets/checksum.js';
import {
  correctionField,
  extensionField,
  FIELD_TYPE,
  mac,
  ntpHeader,
} from '../../lab/packets/ntp-packets.js';
import { IP_VERSIONS, useRig } from './support/rig.js';
import { Station } from './support/station.js';

// The router plays the server, so that it also has packets to forward by the same interface.
const rig = useRig((lab) => {
  const topology = routed(lab);
  setOffloads(topology.client, { rxChecksum: false });
  return topology;
});

const COMPLEMENT = Buffer.concat([Buffer.from('2005001c', 'hex'), Buffer.alloc(24)]);
const STALE_NS = 200_000_000n;

/** A packet whose Transmit Timestamp was written a while ago. */
function stale(mode: number, ...fields: Buffer[]): Buffer {
  const header = ntpHeader({ mode });
  header.writeBigUInt64BE(timestampFromUnixNs(unixNowNs() - STALE_NS), 40);
  return Buffer.concat([header, ...fields]);
}

async function open(ip: (typeof IP_VERSIONS)[number] = 'ipv4', port = 123) {
  const server = new Station(rig.router.ns, rig.router.lan[ip], port);
  const client = new Station(rig.client.ns, rig.client[ip]);
  const engine = await attachLateStamp('lan0', [server.endpoint.cookie]);
  onTestFinished(() => engine.close());
  return { server, client, engine };
}

async function expectStamped(server: Station, client: Station, sent: Buffer): Promise<Buffer> {
  const before = timestampFromUnixNs(unixNowNs());
  const { data, receivedAtNs } = await server.carry(client, sent);
  expect(data.readBigUInt64BE(40)).toBeGreaterThan(before);
  expect(data.readBigUInt64BE(40)).toBeLessThan(timestampFromUnixNs(receivedAtNs!));
  expect(data.subarray(0, 40)).toEqual(sent.subarray(0, 40));
  expect(data.subarray(48, -2)).toEqual(sent.subarray(48, -2));
  return data;
}

describe.each([true, false])('with checksum offload %s', (txChecksum) => {
  it.each(IP_VERSIONS)('stamps %s responses and keeps them valid', async (ip) => {
    setOffloads(rig.router.lan, { txChecksum });
    const { server, client, engine } = await open(ip, txChecksum ? 123 : 4123);

    const padded = stale(4, correctionField(), COMPLEMENT);
    expect(onesSum(await expectStamped(server, client, padded))).toBe(onesSum(padded));
    expect(await expectStamped(server, client, stale(4))).toHaveLength(48);
    expect(engine.stamped()).toBe(2n);
  });
});

it.each([
  ['a client request', () => stale(3, COMPLEMENT)],
  ['a packet with a MAC', () => stale(4, COMPLEMENT, mac(20))],
  ['an NTS packet', () => stale(4, extensionField(FIELD_TYPE.ntsAuthenticator, 40), COMPLEMENT)],
  ['a malformed packet', () => stale(4, COMPLEMENT, Buffer.alloc(8))],
])('leaves %s alone', async (_, build) => {
  const { server, client } = await open();
  const sent = build();
  expect((await server.carry(client, sent)).data).toEqual(sent);
});

it("leaves alone forwarded packets, and other sockets'", async () => {
  const { client, engine } = await open();
  const sent = stale(4, COMPLEMENT);
  for (const host of [rig.server, rig.router.wan]) {
    expect((await new Station(host.ns, host.ipv4, 123).carry(client, sent)).data).toEqual(sent);
  }
  expect(engine.stamped()).toBe(0n);
});

it('works as a classic filter, and leaves the interface as it was', async () => {
  const qdiscs = () => rig.router.ns.run('tc', 'qdisc', 'show', 'dev', 'lan0');
  const before = qdiscs();
  vi.stubEnv('NTPTC_TC', 'classic');
  const { server, client, engine } = await open().finally(() => vi.unstubAllEnvs());
  await expectStamped(server, client, stale(4, COMPLEMENT));
  await engine.close();
  expect(qdiscs()).toBe(before);
});

it('names an unknown interface', async () => {
  await expect(attachLateStamp('nope0', [])).rejects.toThrow(/nope0: there is no such/);
});
