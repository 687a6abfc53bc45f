// A card that encrypts for MACsec or IPsec is told how by state on each skb, not in the packet.
import { type Devices, kindOf } from './devices.js';
import { run } from './iproute2.js';
import { activeOffloads } from './offloads.js';

export type Encryption = 'MACsec' | 'IPsec';

/** By the name of the card: what it has been set up to encrypt. */
export async function readCryptoOffloads(devices: Devices): Promise<Map<string, Encryption>> {
  // Asking would load the IPsec modules on a router that has no card for it.
  const mayOffloadIpsec = devices.all.some(
    (it) => it.parentbus && activeOffloads(it.ifindex)?.includes('esp-hw-offload'),
  );
  const states = mayOffloadIpsec
    ? await run('ip', ['xfrm', 'state', 'list', 'nokeys']).catch(() => '')
    : '';
  return cryptoOffloadsOf(devices.all, states);
}

/** `xfrmStates` is the output of `ip xfrm state`. */
export function cryptoOffloadsOf(
  devices: Devices['all'],
  xfrmStates: string,
): Map<string, Encryption> {
  const offloads = new Map<string, Encryption>();
  for (const device of devices.filter((it) => kindOf(it) === 'macsec')) {
    const offload = device.linkinfo?.info_data?.offload ?? 'off';
    if (device.link && offload !== 'off') offloads.set(device.link, 'MACsec');
  }
  for (const [, name = ''] of xfrmStates.matchAll(/crypto offload parameters: dev (\S+)/g))
    offloads.set(name, 'IPsec');
  return offloads;
}
