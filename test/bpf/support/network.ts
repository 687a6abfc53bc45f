import { checked } from '../../../control/bpf/libbpf.js';
import { declare, systemCall } from '../../../ffi/libc.js';
import type { Lab } from '../../../lab/index.js';
import { DEFAULTS } from '../../../lab/packets/packets.js';

export const LAN = { ifindex: 101, mac: DEFAULTS.destinationMac };
export const WAN = { ifindex: 102, mac: '02:00:00:bb:00:01' };
/** A device that is not a port. */
export const UNMANAGED = { ifindex: 103, mac: '02:00:00:cc:00:01' };
/** Only the data path's maps know of it. */
export const IFB_IFINDEX = 4242;
export const NEXT_HOP_MAC = '02:00:00:bb:00:02';
export const MTU = 1500;

/** Destinations by what the routing table makes of them. All others go out by WAN. */
export const DESTINATIONS = {
  local: { 4: '198.51.100.1', 6: '2001:db8:2::1' },
  noNeighbour: { 4: '198.51.100.99', 6: '2001:db8:2::99' },
  backOnLan: { 4: '192.0.2.3', 6: '2001:db8:1::3' },
  unmanaged: { 4: '203.0.113.2', 6: '2001:db8:3::2' },
  unreachable: { 4: '198.18.0.1', 6: '2001:db8:4::1' },
  multicast: { 4: '224.0.1.1', 6: 'ff05::101' },
  broadcast: { 4: '198.51.100.255', 6: 'ff02::1' },
  linkLocalOrLoopback: { 4: '127.0.0.1', 6: 'fe80::2' },
};

const XDP_FLAGS_DRV_MODE = 1 << 2;
const attachXdp = checked<[number, number, number, null]>(
  'int bpf_xdp_attach(int ifindex, int program, uint32_t flags, void *options)',
);
const currentCpu = declare<[]>('int sched_getcpu()');
const setAffinity = systemCall<[number, number, Buffer]>(
  'int sched_setaffinity(int, size_t, void *)',
);

/** Moves this thread into a router's namespace, where test runs find their devices and routes. */
export function enterRouter(lab: Lab, xdpProgram: number): void {
  const ns = lab.namespace('router');
  ns.sysctl({ 'ipv4/ip_forward': 1, 'ipv6/conf/all/forwarding': 1 });
  const neighbours = (device: string, addresses: Record<4 | 6, string>) =>
    Object.values(addresses).map((to) => `neigh add ${to} lladdr ${NEXT_HOP_MAC} dev ${device}`);
  const nextHop = { 4: DEFAULTS[4].destination, 6: DEFAULTS[6].destination };
  const devices = [
    { name: 'lan0', ...LAN, ipv4: '192.0.2.1', ipv6: '2001:db8:1::1' },
    { name: 'wan0', ...WAN, ipv4: DESTINATIONS.local[4], ipv6: DESTINATIONS.local[6] },
    { name: 'other0', ...UNMANAGED, ipv4: '203.0.113.1', ipv6: '2001:db8:3::1' },
  ];
  ns.ip(
    ...devices.flatMap(({ name, ifindex, mac, ipv4, ipv6 }) => [
      `link add ${name} index ${ifindex} address ${mac} mtu ${MTU} type veth peer name to-${name}`,
      `link set to-${name} up`,
      `link set ${name} up`,
      `address add ${ipv4}/24 dev ${name}`,
      `address add ${ipv6}/64 dev ${name} nodad`,
    ]),
    ...neighbours('wan0', nextHop),
    ...neighbours('lan0', DESTINATIONS.backOnLan),
    ...neighbours('other0', DESTINATIONS.unmanaged),
    ...Object.values(DESTINATIONS.unreachable).map((to) => `route add unreachable ${to}`),
    `route add 0.0.0.0/0 via ${nextHop[4]}`,
    `route add ::/0 via ${nextHop[6]}`,
  );
  ns.stay();
  for (const { ifindex } of devices) attachXdp(ifindex, xdpProgram, XDP_FLAGS_DRV_MODE, null);
}

/** XDP hands a time to TC on one CPU, as in a NAPI poll. */
export function stayOnThisCpu(): void {
  const cpu = currentCpu();
  const mask = Buffer.alloc(1024);
  mask[cpu >> 3] = 1 << (cpu & 7);
  setAffinity(0, mask.length, mask);
}
