import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, it } from 'vitest';
import { parse } from 'yaml';
import { Daemon, Lab, NTPTC, routed } from '../../lab/index.js';
import { BOTH_ROLES, expectStockExchange, Hosts } from '../network/support/exchange.js';
import { likeWires } from '../network/support/rig.js';
import { keepTimestampsOn } from '../network/support/station.js';

const lab = new Lab();
afterAll(() => lab.close());
const [CLIENTS, SERVERS] = [{ role: 'clients' }, { role: 'servers' }];

/** A router with three cards, of which eth1 has a LAN. */
function router(...commands) {
  const ns = lab.namespace('router');
  const cards = [0, 1, 2].flatMap((n) => [
    `link add eth${n} up type veth peer name peer${n}`,
    `link set peer${n} up`,
  ]);
  ns.ip(...cards, 'address add 192.168.1.1/24 dev eth1', ...commands);
  const path = join(lab.dir, `setup-${lab.nextSerial()}.yaml`);
  const setup = (input, ...args) =>
    ns.run(
      'sh',
      '-c',
      'input=$1; shift; printf "$input" | "$@"',
      'sh',
      input,
      process.execPath,
      NTPTC,
      'setup',
      '--config',
      path,
      ...args,
    );
  return {
    ns,
    path,
    setup,
    print: () => setup('', '--print'),
    written: () => parse(readFileSync(path, 'utf8')),
  };
}

const IPV4_UPLINK = ['address add 198.18.0.2/24 dev eth0', 'route add default via 198.18.0.1'];
const SECOND = 'address add 198.18.1.2/24 dev eth2';

it.each([
  ['one uplink', IPV4_UPLINK, { eth0: SERVERS, eth1: CLIENTS }],
  [
    'an IPv6-only uplink with no global address',
    ['route add ::/0 via fe80::1 dev eth0'],
    { eth0: SERVERS, eth1: CLIENTS },
  ],
  [
    'a second uplink in its own table',
    [...IPV4_UPLINK, SECOND, 'route add default via 198.18.1.1 table 7'],
    { eth0: SERVERS, eth2: { role: 'both' }, eth1: CLIENTS },
  ],
  [
    'two uplinks in one route',
    [IPV4_UPLINK[0], SECOND, 'route add default nexthop via 198.18.0.1 nexthop via 198.18.1.1'],
    { eth0: SERVERS, eth2: SERVERS, eth1: CLIENTS },
  ],
  [
    'a LAN bridge and a bridge of containers',
    [
      ...IPV4_UPLINK,
      'link add br0 up type bridge',
      'link set eth2 master br0',
      'address add 10.1.0.1/24 dev br0',
      'link add docker0 up type bridge',
      'address add 172.17.0.1/16 dev docker0',
    ],
    { eth0: SERVERS, eth1: CLIENTS, br0: CLIENTS },
  ],
  [
    "a translator by its name, and neither a VPN's tun device nor a tap",
    [
      ...IPV4_UPLINK,
      ...['nat64', 'vpn0'].map((name) => `tuntap add ${name} mode tun`),
      'tuntap add clat mode tap',
      'link set vpn0 up',
      'address add 10.8.0.1/24 dev vpn0',
      'route add 2001:db8:8::/64 dev vpn0',
    ],
    { eth0: SERVERS, eth1: CLIENTS, nat64: { role: 'both' } },
  ],
  [
    'names that YAML would misread',
    [...IPV4_UPLINK, 'link add name no up type bridge', 'address add 10.1.0.1/24 dev no'],
    { eth0: SERVERS, eth1: CLIENTS, no: CLIENTS },
  ],
])('--print finds %s, and writes nothing', (_, commands, ports) => {
  const { print, path } = router(...commands);
  expect(parse(print(), { version: '1.1' })).toEqual({ version: 1, ports });
  expect(existsSync(path)).toBe(false);
});

it('says what to do without a default route', () => {
  expect(router().print).toThrow(/no default route.*by hand/);
});

it('asks until it understands, and says what a speed test means on the line', () => {
  const { setup, written } = router(...IPV4_UPLINK);
  expect(setup('fast\\n20M\\n1.000\\n100 Mbps\\nmodem\\n\\n\\n\\n\\ny\\n')).toMatch(
    /Give a number[^]*may be 1000 or 1[^]*Give one of the numbers[^]*20mbit is 21.2mbit on the line[^]*costs 10% of the download/,
  );
  expect(written().ports.eth0).toEqual({
    ...SERVERS,
    queue: { rate: '20.1mbit', ingressRate: '95.4mbit' },
    estimate: true,
  });
});

it('takes one rate without the other, and changes them when it is run again', () => {
  const { setup, written } = router(...IPV4_UPLINK);
  setup('20\\n\\ncable\\ny\\ny\\ny\\n');
  expect(written().observe).toBe(true);
  expect(written().ports.eth0.queue).toEqual({ rate: '20mbit', overhead: 'docsis' });

  expect(setup('none\\n50\\n\\ny\\nn\\ny\\n')).toMatch(
    /Enter keeps 20mbit[^]*Kind of line \[docsis\]/,
  );
  expect(written().ports.eth0.queue).toEqual({ ingressRate: '47.2mbit', overhead: 'docsis' });
  expect(written().observe).toBeUndefined();
});

it('changes nothing on a no, or with no answer', () => {
  const { setup, path } = router(...IPV4_UPLINK);
  expect(setup('\\n\\n\\n\\n')).toMatch(
    /eth0: attach the TC ingress[^]*Write this[^]*Nothing has changed/,
  );
  expect(() => setup('')).toThrow(/nothing has changed; --yes/);
  expect(existsSync(path)).toBe(false);
});

it("leaves the operator's shapers alone, and then asks for no rates", () => {
  const { ns, setup, written } = router(...IPV4_UPLINK, 'link add ifb4eth0 up type ifb');
  ns.tc(
    ...['eth0', 'ifb4eth0'].map(
      (name) => `qdisc add dev ${name} root tbf rate 9mbit burst 9kb limit 99kb`,
    ),
    'qdisc add dev eth0 ingress',
    'filter add dev eth0 parent ffff: u32 match u32 0 0 action mirred egress redirect dev ifb4eth0',
  );
  expect(setup('\\ny\\n')).toMatch(
    /upload is shaped by tbf on eth0.*download is shaped by tbf on ifb4eth0/s,
  );
  expect(written().ports.eth0).toEqual(SERVERS);
});

it('keeps the earlier keys, and a copy of the earlier file', () => {
  const { setup, path, written } = router(...IPV4_UPLINK);
  const earlier =
    'maxCorrection: 200ms # mine\nports:\n  eth0: { role: clients, id: 7 }\n  ppp*:\n';
  writeFileSync(path, earlier);
  setup('', '--yes');
  expect(written()).toEqual({
    version: 1,
    maxCorrection: '200ms',
    ports: { eth0: { ...SERVERS, id: 7 }, eth1: CLIENTS, 'ppp*': null },
  });
  setup('', '--yes');
  expect(setup('', '--yes')).toContain('already says this');
  expect(readFileSync(`${path}.old-1`, 'utf8')).toBe(earlier);
});

it('keeps a spare uplink and a deliberate role, and says what it changes', () => {
  const { print, path } = router(
    ...IPV4_UPLINK,
    SECOND,
    'route add default via 192.168.1.5 table 7',
  );
  const spare = { role: 'servers', estimate: { up: '1mbit', down: '9mbit' } };
  const ports = { eth0: { role: 'transit' }, eth1: CLIENTS, eth2: spare };
  writeFileSync(path, JSON.stringify({ ports }));
  const text = print();
  expect(parse(text).ports).toEqual({ ...ports, eth2: { ...spare, role: 'both' } });
  expect(text).toContain('# Its role was "servers".\n  eth2:');
});

it('refuses to replace a file that it cannot read', () => {
  const { setup, path } = router(...IPV4_UPLINK);
  writeFileSync(path, 'hodl: false');
  expect(() => setup('', '--yes')).toThrow(/hodl.*settings would be lost/);
  expect(readFileSync(path, 'utf8')).toBe('hodl: false');
});

it('does not take a qdisc without a rate for a shaper', () => {
  const { ns, print } = router(...IPV4_UPLINK);
  ns.tc('qdisc add dev eth0 root htb');
  expect(print()).toContain('# queue:');
});

it('writes a file with which a client is corrected', async () => {
  const net = likeWires(routed(lab));
  await keepTimestampsOn(net.client.ns);
  net.router.ns.ip(`route add default via ${net.server.ipv4}`);
  const text = net.router.ns.run(
    process.execPath,
    NTPTC,
    'setup',
    '--print',
    '--config',
    join(lab.dir, 'none'),
  );
  expect(parse(text).ports).toEqual(BOTH_ROLES);
  await Daemon.start(net.router.ns, text);
  expectStockExchange(await new Hosts(net).exchange());
});
