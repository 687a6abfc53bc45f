import { expect, test } from 'vitest';
import { ConfigFile } from '../../../control/config/file.js';
import { MAX_PORTS } from '../../../control/settings.js';
import { SAMPLE, tempFile } from './fixtures.js';

const load = async (content: string | Buffer) =>
  (await ConfigFile.read(tempFile(content))).resolve().settings;
const manyPorts = (count: number) =>
  `ports:\n${Array.from({ length: count }, (_, index) => `  p${index}:\n`).join('')}`;

test('defaults are filled in and units converted', async () => {
  const port = {
    role: 'transit',
    mode: 'tc',
    maxCorrectionNs: 10n ** 9n,
    ingressLatencyNs: 0n,
    egressLatencyNs: 0n,
  };
  expect(await load(SAMPLE)).toEqual({
    fieldType: 0xf506,
    checksum: 'complement',
    hold: true,
    clientTable: true,
    protocols: { ntpv4: true, ntpv5: true, ptp: false, udpLite: false },
    measureUncounted: 'auto',
    kernelTimestamps: 'auto',
    awareServers: [],
    exempt: [],
    ntpPorts: [123],
    observe: false,
    ptp: { twoStep: false, mutableCorrection: false },
    ports: new Map<string, unknown>([
      ['lan0', { ...port, id: 7, ingressLatencyNs: -1500n }],
      [
        'wan0',
        {
          ...port,
          queue: { rateBitsPerSecond: 95_000_000n },
          framing: { overhead: 38, mpu: 84, encoding: 'noatm' },
        },
      ],
      ['eth2', port],
    ]),
  });
});

test("a port's limit overrides the global one, in JSON too", async () => {
  const config = { maxCorrection: '2s', ports: { a: { id: '0x1F' }, b: { maxCorrection: '5ms' } } };
  expect([...(await load(JSON.stringify(config, null, '\t'))).ports.values()]).toMatchObject([
    { id: 31, maxCorrectionNs: 2_000_000_000n },
    { maxCorrectionNs: 5_000_000n },
  ]);
});

test.each([
  ['a byte-order mark', `\ufeff${SAMPLE}`],
  ['CRLF', SAMPLE.replaceAll('\n', '\r\n')],
  ['UTF-16LE', Buffer.from(`\ufeff${SAMPLE}`, 'utf16le')],
  ['unmarked UTF-16BE', Buffer.from(SAMPLE, 'utf16le').swap16()],
  ['document markers', `---\n${SAMPLE}---\n`],
])('a file with %s reads the same', async (_, content) => {
  expect(await load(content)).toEqual(await load(SAMPLE));
});

test('interface names stay as typed', async () => {
  const names = ['123', '010', '1.10', '__proto__', 'constructor', 'null', 'eth0.100', 'a"b'];
  const { ports } = await load(`ports:\n${names.map((name) => `  ${name}: {id: 1}\n`).join('')}`);
  expect([...ports.keys()]).toEqual(names);
});

test('ports can share settings through anchors', async () => {
  const { ports } = await load('ports:\n  a: &a {mode: xdp, id: 1}\n  b: {<<: *a, id: 2}\n');
  expect(ports.get('b')).toMatchObject({ mode: 'xdp', id: 2 });
});

test('the largest number of ports is accepted', async () => {
  expect((await load(manyPorts(MAX_PORTS))).ports.size).toBe(MAX_PORTS);
});

const bomb = [...'abcdefgh'].map(
  (name, i, all) => `${name}: &${name} [${`${i ? `*${all[i - 1]}` : 0},`.repeat(9)}]`,
);

test.each([
  [':1: max_corection is not a known key; did you mean maxCorrection?', 'max_corection: 1s'],
  [':1: protocols.xyz is not a known key; the keys here are ntpv4,', 'protocols: {xyz: true}'],
  [':1: checksum must be one of complement, udp, not "UDP"; did you mean udp?', 'checksum: UDP'],
  [
    ':1: ports.a.mode must be one of tc, xdp, xdp-forward, not "xpd"; did you mean xdp?',
    'ports: {a: {mode: xpd}}',
  ],
  [':3: ports.a.mdoe is not a known key; did you mean mode?', 'ports:\n  a:\n    mdoe: tc'],
  [':2: ports."a.1".id must be an integer from 0 to 65535', 'ports:\n  a.1: {id: 65536}'],
  [':1: ports.a.id must be an integer', 'ports: {a: {id: "7"}}'],
  [':1: ports.__proto__.mode must be one of tc, xdp,', 'ports: {__proto__: {mode: x}}'],
  [':1: __proto__ is not a known key', '__proto__: {version: 1}'],
  [':2: version must be 1, not 2', '\nversion: 2'],
  [':1: maxCorrection must be a duration', 'maxCorrection: 5'],
  [':1: maxCorrection must be above 0', 'maxCorrection: 0s'],
  [':1: maxCorrection must be above 0 and at most 60s', 'maxCorrection: 61s'],
  [':1: ports.a.egressLatency must be from -1s to 1s', 'ports: {a: {egressLatency: -2s}}'],
  [':1: ports.a.queue must be either', 'ports: {a: {queue: {rate: 1mbit, device: b}}}'],
  [':1: ports.a.queue.rate must be from 8kbit', 'ports: {a: {queue: {rate: 0bit}}}'],
  [':1: ports.a.queue.device names the port', 'ports: {a: {queue: {device: a}}}'],
  [':1: ports."a/b" is not an interface name', 'ports: {a/b: {}}'],
  [':1: ports."a\\nb" is not an interface name', 'ports: {"a\\nb": 5}'],
  [':1: ports.sixteen-letters0 is not an interface name', 'ports: {sixteen-letters0: {}}'],
  [':1: ports must be a mapping', 'ports: [eth0]'],
  [':1: ports must be a mapping of at most 4096', manyPorts(MAX_PORTS + 1)],
  [':3: ports.a is given twice', 'ports:\n  a:\n  a:'],
  [':1: the configuration must be a mapping of keys to values, not empty', ''],
  [':1: bad syntax in "version:\\u00a01"', 'version:\u00a01\nports: {}'],
  [':2: bad syntax', 'ports:\n\ta:'],
  [':2: only one YAML document', 'version: 1\n---\nversion: 1'],
  [':10: this is not UTF-8', Buffer.from(SAMPLE, 'latin1')],
  [':1: nesting is deeper than 16', '['.repeat(500_000)],
  [':2: bad alias', bomb.join('\n')],
  [' is over the limit of 1 MiB', '#'.repeat(2 ** 20 + 1)],
])('refused with FILE%s', async (message, content) => {
  await expect(load(content)).rejects.toThrow(`ntptc.yaml${message}`);
});

test('refuses a field type that another protocol uses', async () => {
  await expect(load('fieldType: 0x2005')).rejects.toThrow(/fieldType belongs to RFC 7821/);
});

test('awareServers takes addresses and prefixes of both families', async () => {
  const { awareServers } = await load(
    'awareServers: [192.0.2.77/25, 198.51.100.1, "2001:db8::/29"]',
  );
  expect(awareServers).toEqual([
    { address: [192, 0, 2, 0], length: 25 },
    { address: [198, 51, 100, 1], length: 32 },
    { address: [0x20, 0x01, 0x0d, 0xb8, ...Array(12).fill(0)], length: 29 },
  ]);
});

test.each([
  ['awareServers:\n  - 192.0.2.1\n  - 10.1/8', /:3: awareServers.*must be an address or prefix/],
  ['awareServers: [192.0.2.0/33]', /must be an address or prefix/],
  ['awareServers: [time.example.org]', /must be an address or prefix/],
  ['ports:\n  a: { role: clients, mode: xdp-forward }', /:2: ports.a.role.*bypasses the TC hooks/],
  ['protocols: { ntpv4: false }\nports:\n  a: { role: servers }', /needs protocols.ntpv4/],
])('refuses %j with the reason', async (text, reason) => {
  await expect(load(text)).rejects.toThrow(reason);
});
