import { afterAll, expect, it } from 'vitest';
import { Lab } from '../../../lab/index.js';
import { bound, PROTOCOLS, text } from './rig.js';

const lab = new Lab();
afterAll(() => lab.close());
const ns = lab.namespace('host');
const address = '127.0.0.1';

it.each([
  [{ address: 'localhost' }, /not a numeric/],
  [{ address: '127.0.0.1%lo' }, /not a numeric/],
  [{ address: 'fe80::1%nowhere' }, /no interface named "nowhere"/],
  [{ address: '198.18.9.9' }, /cannot bind to 198.18.9.9 port 0: address not available/],
  [{ address, port: 65_536 }, /port must be a whole number from 0 to 65535/],
  [{ address, protocol: 'tcp' }, /"udp" or "udp-lite"/],
])('refuses to open %j', (options, message) => {
  expect(() => bound(ns, options)).toThrow(message);
});

it.each(
  [
    ['udp', 'setTtl', [0], /TTL must be a whole number from 1 to 255, not 0/],
    ['udp', 'setMinTtl', [256], /minimum TTL/],
    ['udp', 'setDscp', [1.5], /DSCP/],
    ['udp', 'setEcn', [4], /ECN/],
    ['udp', 'setChecksumCoverage', [8], /needs the protocol udp-lite/],
    ['udp-lite', 'setChecksumCoverage', [7], /from 8 to 65535/],
    ['udp-lite', 'setMinCoverage', [NaN], /minimum coverage/],
    ['udp-lite', 'setChecksumEnabled', [false], /needs the protocol udp,/],
    ['udp-lite', 'setChecksumRequired', [false], /needs the protocol udp,/],
    ['udp', 'setIpOptions', [{ ipv4: Buffer.alloc(44) }], /at most 40 octets/],
    ['udp', 'setIpOptions', [{ hopByHop: Buffer.alloc(8) }], /needs an IPv6 endpoint/],
    ['udp', 'maxSendSize', [], /call connect first/],
    ['udp', 'send', [text('x')], /call connect first/],
    ['udp', 'send', [text('x'), { address, port: 0 }], /destination port/],
    ['udp', 'send', [text('x'), { address, port: 9 }, { late: { offset: 2 } }], /late offset/],
    ['udp', 'connect', [{ address: '::1', port: 9 }], /IPv4 endpoint cannot use/],
    ['udp', 'joinGroup', [address], /not a multicast group/],
    ['udp', 'joinGroup', ['239.1.1.1'], /name an interface/],
    ['udp', 'joinGroup', ['239.1.1.1', { source: '::1' }], /same family/],
    ['udp', 'leaveGroup', ['239.1.1.1', { interface: 'lo' }], /cannot leave the group 239.1.1.1/],
    ['udp', 'setMulticastInterface', ['lo:1'], /no interface named/],
  ].filter(([protocol]) => PROTOCOLS.includes(protocol)),
)('over %s refuses a bad call of %s (case %#)', (protocol, method, args, message) => {
  expect(() => bound(ns, { address, protocol })[method](...args)).toThrow(message);
});
