import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { waitFor } from '../../../lab/index.js';
import { Inbox } from '../../network/support/inbox.js';
import { bound, listening, network, text, VARIANTS } from './rig.js';

const { client, router, server } = network();
for (const { ns } of [router, server])
  ns.sysctl({ 'ipv4/icmp_ratemask': 0, 'ipv6/icmp/ratelimit': 0 });
router.ns.ip('link set dev wan0 mtu 1300');

function reportsOf(endpoint) {
  const reports = new Inbox('reports');
  endpoint.onError((report) => reports.put(report));
  return reports;
}

describe.each(VARIANTS)('ICMP errors for $protocol over $version', ({ version, protocol }) => {
  const ipv4 = version === 'ipv4';
  const origin = ipv4 ? 'icmp' : 'icmpv6';
  const closedPort = { address: server[version], port: 9 };
  const local = { address: client[version], protocol };
  const loopback = { address: ipv4 ? '127.0.0.1' : '::1', protocol };

  it('reports a closed port, without a connection or a listener', async () => {
    const sender = bound(client.ns, local);
    const reports = reportsOf(sender);
    sender.send(text('hello'), closedPort);
    expect(await reports.next()).toMatchObject({
      code: 'ECONNREFUSED',
      origin,
      icmpType: ipv4 ? 3 : 1,
      icmpCode: ipv4 ? 3 : 4,
      reporter: server[version],
      to: closedPort,
      data: text('hello'),
      message: `${server[version]} reports for ${server[version]} port 9: connection refused`,
    });
  });

  it('reports an expired TTL beside the timestamp, on a dual-stack endpoint', async () => {
    const sender = listening(client.ns, { address: '::', protocol, timestamps: true });
    const reports = reportsOf(sender);
    sender.setTtl(1);
    await new Promise((onSent) => sender.send(text('x'), closedPort, { onSent }));
    const reporter = (ipv4 ? '::ffff:' : '') + router.lan[version];
    expect(await reports.next()).toMatchObject({ origin, icmpType: ipv4 ? 11 : 3, reporter });
  });

  it('reports a narrow link, and lowers the maximum send size', async () => {
    client.ns.ip('route flush cache');
    client.ns.run('ip', '-6', 'route', 'flush', 'cache');
    const sender = listening(client.ns, local);
    const reports = reportsOf(sender);
    sender.connect(closedPort);
    sender.setDontFragment(true);
    const size = sender.maxSendSize();
    sender.send(Buffer.alloc(size));
    expect(await reports.next()).toMatchObject({ code: 'EMSGSIZE', mtu: 1300 });
    expect(sender.maxSendSize()).toBe(size - 200);
  });

  it.each([false, true])(
    'keeps working through a burst of errors (reporting: %s)',
    async (reporting) => {
      const sender = listening(client.ns, { ...loopback, timestamps: true });
      const gone = bound(client.ns, loopback);
      gone.close();
      if (reporting) sender.onError(() => {});
      sender.connect(gone.local);
      for (let n = 0; n < 2000; n++) sender.send(text('refused'));
      await sleep(0);
      const peer = listening(client.ns, { ...gone.local, protocol });
      await waitFor(
        'a timestamp',
        () =>
          new Promise((onSent) => {
            sender.send(text('question'), undefined, { onSent });
            setTimeout(onSent, 200);
          }),
      );
      peer.reply(await peer.inbox.next(), text('answer'));
      expect(await sender.nextText()).toBe('answer');
    },
  );
});

it('sleeps while datagrams wait for a listener and errors have been read', async () => {
  const endpoint = bound(client.ns, { address: '127.0.0.1' });
  const reports = reportsOf(endpoint);
  endpoint.send(text('kept'), endpoint.local);
  endpoint.send(text('x'), { address: '127.0.0.1', port: 9 });
  await reports.next();
  const takeTurn = endpoint.takeTurn.bind(endpoint);
  let turns = 0;
  endpoint.takeTurn = () => (turns++, takeTurn());
  await sleep(100);
  expect(turns).toBeLessThan(3);
  const datagram = await new Promise((resolve) => endpoint.listen(resolve));
  expect(String(datagram.data)).toBe('kept');
});

it('lets timers run while its queue never empties, and can be closed by its listener', async () => {
  const endpoint = bound(client.ns, { address: '127.0.0.1' });
  let timerRan = false;
  let count = 0;
  setTimeout(() => (timerRan = true), 5);
  endpoint.listen((datagram) => {
    if (timerRan || ++count === 100_000) endpoint.close();
    else endpoint.reply(datagram, datagram.data);
  });
  endpoint.send(text('again'), endpoint.local);
  await waitFor('the endpoint to close', () => endpoint.closed);
  expect(count).toBeLessThan(100_000);
});
