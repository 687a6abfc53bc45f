import { describe, expect, it, onTestFinished } from 'vitest';
import { Ecn } from '../../../host/udp/endpoint.js';
import { addressBytes } from '../../../host/udp/socket-address.js';
import { onesSum } from '../../../lab/packets/checksum.js';
import { bound, capture, listening, network, text, VARIANTS } from './rig.js';

const { client, router, server } = network();

describe.each(VARIANTS)('$protocol over $version', ({ version, protocol }) => {
  const ipv4 = version === 'ipv4';
  const any = ipv4 ? '0.0.0.0' : '::';
  const number = protocol === 'udp' ? 17 : 136;

  function pair() {
    const sender = listening(client.ns, { address: any, protocol, timestamps: true });
    const receiver = listening(server.ns, { address: server[version], protocol });
    const wire = capture(router.lan);
    const send = (data, options) => {
      sender.send(Buffer.from(data), receiver.local, options);
      return wire.next();
    };
    return { sender, receiver, wire, send };
  }

  /** 0xffff if the checksum is right for the first `coverage` octets. */
  function sum({ source, udp }, coverage = udp.length) {
    const rest = Buffer.of(0, number, udp.length >> 8, udp.length & 0xff);
    return onesSum(source, addressBytes(server[version]), rest, udp.subarray(0, coverage));
  }

  it('sends with a checksum, and receives with both addresses', async () => {
    const { sender, receiver, send } = pair();
    const packet = await send('hello');
    expect([packet.protocol, sum(packet)]).toEqual([number, 0xffff]);
    expect(await receiver.inbox.next()).toMatchObject({
      data: text('hello'),
      from: { address: client[version], port: sender.local.port },
      to: receiver.local,
      interfaceIndex: server.ifindex,
    });
  });

  it('covers octets written late, and timestamps the datagram', async () => {
    const { sender, receiver, wire } = pair();
    const data = text('odd....');
    const late = { offset: 3, write: () => data.write('tail', 3) };
    const sentAtNs = await new Promise((onSent) =>
      sender.send(data, receiver.local, { late, onSent }),
    );
    expect(sentAtNs).toBeGreaterThan(0n);
    expect(sum(await wire.next())).toBe(0xffff);
    expect(await receiver.nextText()).toBe('oddtail');
  });

  it('talks to the connected peer alone, and can change it', async () => {
    const { sender, receiver, wire } = pair();
    const stranger = listening(server.ns, { address: server[version], protocol });
    sender.connect({ address: ipv4 ? '127.0.0.1' : '::1', port: 9 });
    sender.connect(receiver.local);
    sender.send(text('hello'));
    const { udp } = await wire.next();
    expect([udp.readUInt16BE(0), udp.readUInt16BE(2)]).toEqual([
      sender.local.port,
      receiver.local.port,
    ]);
    const request = await receiver.inbox.next();
    stranger.send(text('stranger'), request.from);
    receiver.reply(request, text('peer'));
    expect(await sender.nextText()).toBe('peer');
  });

  it('frees its port on closing', async () => {
    const { receiver, send } = pair();
    const icmp = capture(client, [1, 58]);
    receiver.close();
    const { udp } = await send('anyone?');
    while (!(await icmp.next()).udp.includes(udp.subarray(0, 4)));
    expect(bound(server.ns, { ...receiver.local, protocol }).local).toEqual(receiver.local);
  });

  it('sets and reads the TTL', async () => {
    const { sender, receiver, send } = pair();
    sender.setTtl(200);
    expect((await send('x')).ttl).toBe(200);
    expect((await receiver.inbox.next()).ttl).toBe(199);
  });

  it('drops what arrives below the minimum TTL', async () => {
    const { sender, receiver, send } = pair();
    receiver.setMinTtl(254);
    for (const ttl of [254, 255]) {
      sender.setTtl(ttl);
      expect((await send(`sent with ${ttl}`)).ttl).toBe(ttl);
    }
    expect(await receiver.nextText()).toBe('sent with 255');
  });

  it('sets and reads DSCP and ECN, each leaving the other alone', async () => {
    const { sender, receiver, send } = pair();
    sender.setDscp(46);
    for (const ecn of Object.values(Ecn)) {
      sender.setEcn(ecn);
      expect((await send('x')).trafficClass).toBe(0xb8 | ecn);
      expect(await receiver.inbox.next()).toMatchObject({ dscp: 46, ecn });
    }
    sender.setDscp(1);
    expect((await send('x')).trafficClass).toBe(4 | Ecn.ce);
  });

  it('sets, reads and clears IP options, which reduce the maximum send size', async () => {
    const { sender, receiver, send } = pair();
    // Option 30 is for experiments (RFC 4727), and skipped by nodes that do not know it.
    const header = (next, mark) => Buffer.of(next, 0, 30, 4, 1, 2, 3, mark);
    const options = ipv4
      ? { ipv4: Buffer.of(30, 4, 1, 2) }
      : { hopByHop: header(60, 4), destination: header(number, 5) };
    const onWire = Buffer.concat(Object.values(options));
    sender.connect(receiver.local);
    const plainSize = sender.maxSendSize();
    sender.setIpOptions(options);
    expect(sender.maxSendSize()).toBe(plainSize - onWire.length);
    expect((await send('x')).options).toEqual(onWire);
    expect((await receiver.inbox.next()).ipOptions).toEqual(options);
    sender.setIpOptions({});
    expect((await send('x')).options).toHaveLength(0);
    expect((await receiver.inbox.next()).ipOptions).toEqual({});
  });

  if (!ipv4)
    it('sends a routing header, and keeps it when its successor is refused', async () => {
      const { sender, send } = pair();
      const routing = Buffer.concat([
        Buffer.of(number, 2, 4, 0, 0, 0, 0, 0),
        addressBytes(server.ipv6),
      ]);
      sender.setIpOptions({ routing });
      const refused = { hopByHop: Buffer.alloc(8), routing: Buffer.alloc(8) };
      expect(() => sender.setIpOptions(refused)).toThrow(/cannot set the routing options/);
      expect((await send('x')).options).toEqual(routing);
    });

  it('fills the link at the maximum send size, and fragments past it unless told not to', async () => {
    const { sender, receiver, send } = pair();
    sender.connect(receiver.local);
    const size = sender.maxSendSize();
    sender.setDontFragment(true);
    const full = await send(Buffer.alloc(size));
    expect([full.ip.length, full.fragment]).toEqual([1500, false]);
    expect(() => send(Buffer.alloc(size + 1))).toThrow(/too long/);
    sender.setDontFragment(false);
    const small = await send('x');
    if (ipv4) expect([full.dontFragment, small.dontFragment]).toEqual([true, false]);
    expect((await send(Buffer.alloc(size + 1))).fragment).toBe(true);
  });

  it('receives the maximum receive size, the most that can be sent', async () => {
    const { receiver, send } = pair();
    const data = Buffer.alloc(receiver.maxReceiveSize(), 'payload');
    expect(() => send(Buffer.alloc(data.length + 1))).toThrow(/too long/);
    await send(data);
    expect((await receiver.inbox.next()).data.equals(data)).toBe(true);
  });

  it.each([any, ...(ipv4 ? ['::'] : [])])(
    'replies from the address asked, bound to %s',
    async (address) => {
      const second = ipv4 ? '198.18.1.77' : '2001:db8:1::77';
      server.ns.ip(`address add ${second} dev eth0 ${ipv4 ? '' : 'nodad'}`);
      onTestFinished(() => void server.ns.ip(`address del ${second}/${ipv4 ? 32 : 128} dev eth0`));
      const asker = listening(client.ns, { address: any, protocol });
      const answerer = listening(server.ns, { address, protocol, timestamps: true });
      const wire = capture(router.wan);
      answerer.setTtl(99);
      answerer.setDscp(10);
      asker.setTtl(50);
      for (const asked of [second, server[version]]) {
        asker.send(text('?'), { address: asked, port: answerer.local.port });
        const request = await answerer.inbox.next();
        expect(request).toMatchObject({
          ttl: 49,
          to: { address: address === any ? asked : `::ffff:${asked}` },
        });
        const data = text('...');
        const late = { offset: 1, write: () => data.write('ok', 1) };
        await new Promise((onSent) => answerer.reply(request, data, { late, onSent }));
        expect(await wire.next()).toMatchObject({
          source: addressBytes(asked),
          ttl: 99,
          trafficClass: 40,
        });
        expect(await asker.nextText()).toBe('.ok');
      }
    },
  );

  if (protocol === 'udp') {
    it('sends without a checksum, which only a receiver that requires none accepts', async () => {
      const { sender, receiver, send } = pair();
      receiver.setChecksumRequired(true);
      sender.setChecksumEnabled(false);
      expect((await send('bare')).udp.readUInt16BE(6)).toBe(0);
      sender.setChecksumEnabled(true);
      await send('summed');
      expect(await receiver.nextText()).toBe('summed');
      receiver.setChecksumRequired(false);
      sender.setChecksumEnabled(false);
      await send('bare again');
      expect(await receiver.nextText()).toBe('bare again');
    });
  } else {
    it.each([8, 13, 20])('covers %i octets with the checksum', async (coverage) => {
      const { sender, receiver, send } = pair();
      sender.setChecksumCoverage(coverage);
      const packet = await send('a payload of some length', { late: { offset: 7, write() {} } });
      expect([packet.udp.readUInt16BE(4), sum(packet, coverage)]).toEqual([coverage, 0xffff]);
      expect(await receiver.nextText()).toBe('a payload of some length');
    });

    it.each([
      [12, 11, 12],
      [0, 20, 0],
    ])('with a minimum coverage of %i drops %i and takes %i', async (min, ...coverages) => {
      const { sender, receiver, send } = pair();
      receiver.setMinCoverage(min);
      for (const coverage of coverages) {
        sender.setChecksumCoverage(coverage);
        await send(`covered as far as ${coverage}`);
      }
      expect(await receiver.nextText()).toBe(`covered as far as ${coverages[1]}`);
    });
  }
});

it('leaves IPv4 to another endpoint when it is for IPv6 only', async () => {
  const { port } = bound(server.ns, { address: '::', ipv6Only: true }).local;
  const other = listening(server.ns, { address: '0.0.0.0', port });
  bound(client.ns, { address: '::' }).send(text('four'), { address: server.ipv4, port });
  expect(await other.nextText()).toBe('four');
});

it('has the cookie that the kernel lists for the socket', () => {
  const { cookie } = bound(server.ns, { address: '0.0.0.0' });
  expect(server.ns.run('ss', '-uane')).toMatch(new RegExp(`sk:${cookie.toString(16)}\\b`));
});
