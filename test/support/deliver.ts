import { words } from '../../control/bpf/map.js';
import { BpfObject } from '../../control/bpf/object.js';
import { addressBytes } from '../../host/udp/socket-address.js';
import { builtFile, type Host, type Resources } from '../../lab/index.js';
import { macBytes } from '../../lab/packets/packets.js';

export type Helper = 'bpf_redirect' | 'bpf_redirect_peer';

/** Loads deliver.bpf.c for a host behind the router's veth `ifindex`. Returns the program. */
export function loadDelivery(
  lab: Resources,
  { ipv4, mac }: Pick<Host, 'ipv4' | 'mac'>,
  ifindex: number,
  helper: Helper,
): number {
  const object = lab.own(BpfObject.open(builtFile('test/support/deliver.bpf.o'))).load();
  const skipsVeth = Buffer.of(Number(helper === 'bpf_redirect_peer'), 0);
  const container = Buffer.concat([words(ifindex), macBytes(mac), skipsVeth]);
  object.map('containers').set(addressBytes(ipv4), container);
  return object.program('deliver');
}
