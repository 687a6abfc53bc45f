// Reads what `ntptc setup` needs to know of the router. It changes nothing, and needs no privileges.
import { faultOfIngressDevice } from '../kernel/plan/ingress-queue.js';
import { couldBePort } from '../kernel/plan/patterns.js';
import { type Device, Devices, isTun, isTunnel, isUp, kindOf } from '../kernel/sys/devices.js';
import { run } from '../kernel/sys/iproute2.js';
import { readFilters } from '../kernel/sys/filters.js';
import { readHtbRates, readQdiscs, type Qdiscs } from '../kernel/sys/qdiscs.js';

export interface Uplink {
  readonly name: string;
  /** The IP versions whose default route leaves by it. */
  readonly families: readonly string[];
  /** The default route is in the main table. One in another table may lead to a LAN's gateway. */
  readonly isCertain: boolean;
  /** Such as `cake on wan0`. */
  readonly uploadShaper?: string | undefined;
  readonly downloadShaper?: string | undefined;
  /** It is a kind of device that can have a `queue.ingressRate`. */
  readonly canShapeDownload: boolean;
}

export interface Survey {
  readonly devices: Devices;
  readonly uplinks: readonly Uplink[];
  readonly lans: readonly { readonly name: string; readonly addresses: readonly string[] }[];
  /** The tun devices of NAT64 and CLAT daemons. */
  readonly translators: readonly string[];
  /** Interfaces that one might expect to be ports, each with the reason why it is none. */
  readonly leftOut: readonly { readonly name: string; readonly reason: string }[];
}

/** In the words of `ip -json route` and `ip -json address`. */
interface Route {
  readonly dst: string;
  readonly type?: string;
  readonly dev?: string;
  readonly nexthops?: readonly { readonly dev?: string }[];
}

interface Addressed {
  readonly ifname?: string;
  readonly addr_info?: readonly { local: string; prefixlen: number; scope: string }[];
}

/**
 * The prefixes that count as a default route. VPNs often route the two halves of the address space
 * instead, and some ISPs all of IPv6's global unicast.
 */
const EVERYWHERE = ['default', '0.0.0.0/1', '::/1', '2000::/3'];
const CONTAINER_BRIDGES =
  /^(docker.*|br-[0-9a-f]{12}|(cni-)?podman\d+|cni\d+|(lxc|lxd)br\d+|kube-bridge)$/;
const TRANSLATOR = {
  name: /nat64|^clat|^tayga/,
  /** 192.0.0.0/29, which RFC 7335 sets aside for a CLAT. */
  address: /^192\.0\.0\.[0-7]\//,
  /** A well-known prefix of NAT64, or any /96, which has room for exactly an IPv4 address. */
  route: /^64:ff9b:|\/96$/,
};

const ip = async <T>(...args: string[]): Promise<T[]> =>
  JSON.parse((await run('ip', ['-json', ...args])) || '[]') as T[];

const routesOf = (version: number, table: 'main' | 'all'): Promise<Route[]> =>
  ip<Route>(`-${version}`, 'route', 'show', 'table', table).catch(() => []);

export async function surveyRouter(): Promise<Survey> {
  const [devices, qdiscs] = [await Devices.read(), readQdiscs()];
  const [families, main] = [await defaultRouteDevices('all'), await defaultRouteDevices('main')];
  const addressed = await ip<Addressed>('address');
  const addressesOf = ({ ifname }: Device): string[] =>
    (addressed.find((it) => it.ifname === ifname)?.addr_info ?? [])
      .filter(({ scope }) => scope !== 'link' && scope !== 'host')
      .map(({ local, prefixlen }) => `${local}/${prefixlen}`);
  const ipv6Routes = await routesOf(6, 'all');
  const translators = devices.all
    .filter((it) => isTranslator(it, addressesOf(it), ipv6Routes))
    .map(({ ifname }) => ifname);
  const candidates = devices.all.filter(
    (it) => couldBePort(it) && !translators.includes(it.ifname),
  );
  const outward = candidates.filter(({ ifname }) => families.has(ifname));
  const uplinks = outward.map((device) => ({
    name: device.ifname,
    families: families.get(device.ifname) ?? [],
    isCertain: main.has(device.ifname),
    uploadShaper: shaperOf(devices.withLowers(device), qdiscs),
    downloadShaper: shaperOf(ingressIfbsOf(device, devices), qdiscs),
    canShapeDownload: !faultOfIngressDevice(devices, device),
  }));
  const [lans, leftOut]: [Survey['lans'][number][], Survey['leftOut'][number][]] = [[], []];
  for (const device of candidates.filter((it) => !outward.includes(it))) {
    const { ifname: name } = device;
    const addresses = addressesOf(device);
    const carried = outward.find((it) => devices.withLowers(it).includes(device));
    const isPppoeParent = carried && kindOf(carried) === 'ppp';
    if (addresses.length === 0 && !carried) continue;
    const reason =
      carried && (isPppoeParent || addresses.length === 0)
        ? `it carries ${carried.ifname}, whose packets are timed down to it`
        : objectionTo(device);
    if (reason) leftOut.push({ name, reason });
    else lans.push({ name, addresses });
  }
  return { devices, uplinks, lans, translators, leftOut };
}

/** A VPN has a tun device too, so it takes a translator's name, address or route as well. */
function isTranslator(
  device: Device,
  addresses: readonly string[],
  ipv6Routes: readonly Route[],
): boolean {
  return (
    isTun(device) &&
    (TRANSLATOR.name.test(device.ifname) ||
      addresses.some((it) => TRANSLATOR.address.test(it)) ||
      ipv6Routes.some(({ dev, dst }) => dev === device.ifname && TRANSLATOR.route.test(dst)))
  );
}

/** The IP versions of each interface's default routes. */
async function defaultRouteDevices(table: 'main' | 'all'): Promise<Map<string, string[]>> {
  const families = new Map<string, string[]>();
  for (const version of [4, 6]) {
    const routes = await routesOf(version, table);
    const names = routes
      .filter(({ dst, type = 'unicast' }) => EVERYWHERE.includes(dst) && type === 'unicast')
      .flatMap((route) => [route, ...(route.nexthops ?? [])].flatMap(({ dev }) => dev ?? []));
    for (const name of new Set(names))
      families.set(name, [...(families.get(name) ?? []), `IPv${version}`]);
  }
  return families;
}

function objectionTo(device: Device): string | undefined {
  if (!isUp(device)) return 'it is down';
  if (CONTAINER_BRIDGES.test(device.ifname))
    return "it leads to containers, which share the router's clock";
  if (kindOf(device) === 'dummy' || kindOf(device) === 'vrf') return 'no host is behind it';
  if (isTunnel(device) || device.link_type === 'none') {
    return 'it is a tunnel; give it the role "clients" if clients ask for the time through it';
  }
  return undefined;
}

function ingressIfbsOf(device: Device, devices: Devices): Device[] {
  return devices
    .withLowers(device)
    .flatMap(({ ifindex }) => readFilters(ifindex, 'ingress'))
    .flatMap(({ actions }) => actions)
    .flatMap(({ mirred }) => devices.at(mirred?.ifindex ?? 0) ?? [])
    .filter((it) => kindOf(it) === 'ifb');
}

/** A cake without a bandwidth, or an htb without a class, shapes nothing. */
function shaperOf(devices: readonly Device[], qdiscs: Qdiscs): string | undefined {
  for (const device of devices) {
    const root = qdiscs.root.get(device.ifindex);
    const shaper =
      root?.kind === 'hfsc' ||
      root?.rate?.rateBytesPerSecond ||
      readHtbRates(device.ifindex).size > 0
        ? root
        : [...(qdiscs.children.get(device.ifindex)?.values() ?? [])].find(
            (it) => it.rate?.rateBytesPerSecond,
          );
    if (shaper) return `${shaper.kind} on ${device.ifname}`;
  }
  return undefined;
}
