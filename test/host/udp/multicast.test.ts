import { describe, expect, it } from 'vitest';
import { addressBytes } from '../../../host/udp/socket-address.js';
import { bound, capture, listening, network, text, VARIANTS } from './rig.js';

const { client, router, server } = network();
const { lan } = router;
const second = { ipv4: '198.18.0.77', ipv6: '2001:db8::77' };
client.ns.ip(
  `address add ${second.ipv4}/24 dev eth0`,
  `address add ${second.ipv6}/64 dev eth0 nodad`,
  'address add fe80::1/64 dev eth0 nodad',
);
lan.ns.ip('address add fe80::2/64 dev lan0 nodad');
const where = { interface: 'lan0' };
let serial = 0;

describe.each(VARIANTS)('multicast with $protocol over $version', ({ version, protocol }) => {
  const ipv4 = version === 'ipv4';
  const any = ipv4 ? '0.0.0.0' : '::';
  const [a, b] = [client[version], second[version]];

  function setUp(address = any) {
    const group = ipv4 ? `239.1.1.${++serial}` : `ff05::1:${++serial}`;
    const receiver = listening(lan.ns, { address, protocol, reuseAddress: true });
    const to = { address: group, port: receiver.local.port };
    const senders = [a, b].map((source) => bound(client.ns, { address: source, protocol }));
    for (const sender of senders) sender.setMulticastInterface('eth0');
    /** The sources that get through. A unicast datagram marks the end. */
    async function heard() {
      for (const sender of senders) sender.send(text(sender.local.address), to);
      senders[0].send(text('end'), { ...to, address: lan[version] });
      const sources = [];
      for (let next; (next = await receiver.nextText()) !== 'end';) sources.push(next);
      return sources;
    }
    return { group, receiver, to, sender: senders[0], heard };
  }

  it('announces joining and leaving on the link, and hears the group in between', async () => {
    const { group, receiver, heard } = setUp();
    const reports = capture(client, [2, 58]);
    /** Waits for a group record of a type (RFC 3376, section 4.2.12) that names no source. */
    async function announced(type) {
      const record = Buffer.concat([Buffer.of(type, 0, 0, 0), addressBytes(group)]);
      while (!(await reports.next()).udp.includes(record));
    }
    expect(await heard()).toEqual([]);
    receiver.joinGroup(group, where);
    await announced(4);
    expect(await heard()).toEqual([a, b]);
    receiver.leaveGroup(group, where);
    await announced(3);
    expect(await heard()).toEqual([]);
  });

  it('does not hear a group that only another endpoint has joined', async () => {
    const { group, heard } = setUp();
    const member = listening(lan.ns, { address: any, port: 0, protocol });
    member.joinGroup(group, where);
    expect(await heard()).toEqual([]);
  });

  it('shares a port between members', async () => {
    const { group, receiver, to, sender } = setUp();
    const members = [
      receiver,
      listening(lan.ns, { ...receiver.local, protocol, reuseAddress: true }),
    ];
    for (const member of members) member.joinGroup(group, where);
    sender.send(text('all'), to);
    for (const member of members) expect(await member.nextText()).toBe('all');
  });

  it('joins and leaves single sources', async () => {
    const { group, receiver, heard } = setUp();
    receiver.joinGroup(group, { ...where, source: b });
    expect(await heard()).toEqual([b]);
    receiver.joinGroup(group, { ...where, source: a });
    receiver.leaveGroup(group, { ...where, source: b });
    expect(await heard()).toEqual([a]);
  });

  it('blocks and unblocks a source', async () => {
    const { group, receiver, heard } = setUp();
    receiver.joinGroup(group, where);
    receiver.blockSource(group, a, where);
    expect(await heard()).toEqual([b]);
    receiver.unblockSource(group, a, where);
    expect(await heard()).toEqual([a, b]);
  });

  it('replaces and reads a whole source filter', async () => {
    const { group, receiver, heard } = setUp();
    for (const [filter, expected] of [
      [{ mode: 'include', sources: [a] }, [a]],
      [{ mode: 'exclude', sources: [a] }, [b]],
      [{ mode: 'include', sources: [a, b] }, [a, b]],
    ]) {
      receiver.setSourceFilter(group, filter, where);
      expect(receiver.getSourceFilter(group, where)).toEqual(filter);
      expect(await heard()).toEqual(expected);
    }
  });

  it('sends on the chosen interface with the chosen TTL', async () => {
    const { to } = setUp();
    const sender = bound(lan.ns, { address: any, protocol });
    const [atClient, atServer] = [capture(client), capture(server)];
    sender.setMulticastInterface('lan0');
    sender.setTtl(7);
    sender.send(text('x'), to);
    expect((await atClient.next()).ttl).toBe(7);
    sender.setMulticastInterface('wan0');
    sender.setMulticastTtl(9);
    sender.send(text('x'), to);
    expect((await atServer.next()).ttl).toBe(9);
  });

  it('hears itself only while the loop is on', async () => {
    const { group, receiver, to } = setUp();
    const wire = capture(client);
    receiver.joinGroup(group, where);
    receiver.setMulticastInterface('lan0');
    for (const on of [false, true]) {
      receiver.setMulticastLoop(on);
      receiver.send(text(`loop ${on}`), to);
      expect(String((await wire.next()).udp.subarray(8))).toBe(`loop ${on}`);
    }
    expect(await receiver.nextText()).toBe('loop true');
  });

  it.each([any, ...(ipv4 ? ['::'] : [])])(
    'answers a group from a unicast address, bound to %s',
    async (address) => {
      const { group, receiver, to, sender } = setUp(address);
      const wire = capture(client);
      receiver.joinGroup(group, where);
      sender.send(text('?'), to);
      const request = await receiver.inbox.next();
      expect(request.to.address).toBe(address === any ? group : `::ffff:${group}`);
      receiver.reply(request, text('!'));
      expect((await wire.next()).source).toEqual(addressBytes(lan[version]));
    },
  );
});

it.each(['0.0.0.0', '::'])(
  'broadcasts once allowed, and %s answers from its own address',
  async (address) => {
    const receiver = listening(lan.ns, { address });
    const sender = listening(client.ns, { address: '0.0.0.0' });
    const to = { address: '198.18.0.255', port: receiver.local.port };
    expect(() => sender.send(text('?'), to)).toThrow(/permission denied/);
    sender.allowBroadcast();
    sender.send(text('?'), to);
    receiver.reply(await receiver.inbox.next(), text('!'));
    expect((await sender.inbox.next()).from.address).toBe(lan.ipv4);
  },
);

it.each(['ff02::101', 'ff05::101'])(
  "finds the zone of %s in the endpoint's own namespace",
  async (group) => {
    const receiver = listening(client.ns, { address: '::' });
    receiver.joinGroup(`${group}%eth0`);
    const sender = bound(lan.ns, { address: '::' });
    const [port, atServer] = [receiver.local.port, capture(server)];
    sender.send(text('near'), { address: `${group}%lan0`, port });
    sender.send(text('far'), { address: `${group}%${router.wan.ifindex}`, port });
    expect(await receiver.nextText()).toBe('near');
    expect(String((await atServer.next()).udp.subarray(8))).toBe('far');
  },
);

it('asks and answers between link-local addresses', async () => {
  const receiver = listening(lan.ns, { address: '::' });
  const sender = listening(client.ns, { address: 'fe80::1%eth0' });
  const { port } = receiver.local;
  sender.send(text('?'), { address: 'fe80::2%eth0', port });
  receiver.reply(await receiver.inbox.next(), text('!'));
  expect((await sender.inbox.next()).from).toEqual({
    address: 'fe80::2',
    port,
    scopeId: client.ifindex,
  });
});
