import { afterEach, describe, expect, it } from 'vitest';
import { unixNowNs } from '../../../host/system-clock.js';
import { Endpoint } from '../../../host/udp/endpoint.js';
import { decodeSocketAddress, encodeSocketAddress } from '../../../host/udp/socket-address.js';
import { Lab, waitFor } from '../../../lab/index.js';

const lab = new Lab();
afterEach(() => lab.close());

describe.each(['127.0.0.1', '::1'])('an endpoint on %s', (address) => {
  function pair() {
    const ns = lab.namespace('host');
    const open = () => lab.own(ns.enter(() => new Endpoint({ address, timestamps: true })));
    const [sender, receiver] = [open(), open()];
    const received = [];
    sender.listen(() => {});
    receiver.listen((datagram) => received.push(datagram));
    return { ns, sender, receiver, received };
  }

  it('gives each datagram the times at which the kernel sent and received it', async () => {
    const { sender, receiver, received } = pair();
    const sentAtNs = [];
    const calledAtNs = [0, 1, 2].map((n) => {
      const now = unixNowNs();
      sender.send(Buffer.of(n), receiver.local, { onSent: (ns) => (sentAtNs[n] = ns) });
      return now;
    });
    calledAtNs.push(unixNowNs());
    await waitFor('three datagrams', () => received.length === 3 && sentAtNs.length === 3);
    received.forEach(({ data, from, receivedAtNs }, n) => {
      expect([data, from]).toEqual([Buffer.of(n), sender.local]);
      expect(sentAtNs[n]).toBeGreaterThan(calledAtNs[n]);
      expect(sentAtNs[n]).toBeLessThan(calledAtNs[n + 1]);
      expect(receivedAtNs).toBeGreaterThan(sentAtNs[n]);
    });
  });

  it('sends octets written at the last moment in the same datagram', async () => {
    const { sender, receiver, received } = pair();
    const data = Buffer.from('head....');
    sender.send(data, receiver.local, { late: { offset: 4, write: () => data.write('tail', 4) } });
    expect(String((await waitFor('the datagram', () => received[0])).data)).toBe('headtail');
  });

  it('still matches timestamps to datagrams after a send that a firewall refused', async () => {
    const { ns, sender, receiver } = pair();
    const chain = 'chain out { type filter hook output priority 0; udp dport 9 drop; }';
    ns.run('nft', `table inet test { ${chain}; }`);
    expect(() => sender.send(Buffer.of(1), { address, port: 9 })).toThrow(/not permitted/);
    const before = unixNowNs();
    const sent = new Promise((onSent) => sender.send(Buffer.of(2), receiver.local, { onSent }));
    expect(await sent).toBeGreaterThan(before);
  });

  it('names the reason why it cannot bind, and refuses to send once closed', () => {
    const { ns, sender, receiver } = pair();
    expect(() => ns.enter(() => new Endpoint(receiver.local))).toThrow(/already in use/);
    sender.close();
    expect(() => sender.send(Buffer.of(1), receiver.local)).toThrow(/closed/);
  });
});

it.each(['198.18.0.1', '::', '2001:db8::1', '2001:db8::', '1:2:3:4:5:6:7:8', '::ffff:198.18.0.1'])(
  'carries the address %s through a sockaddr',
  (address) => {
    const original = { address, port: 123 };
    expect(decodeSocketAddress(encodeSocketAddress(original))).toEqual(original);
  },
);
