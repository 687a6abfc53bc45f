import { connectSubnet, routed, type Host, type Lab } from '../../../lab/index.js';
import { IP_VERSIONS, likeWires } from '../../network/support/rig.js';
import { STRICT_FQ } from './fq.js';

/**
 * A router and a client that talk through `upper0`, which `stack` builds on each end of their link.
 * An fq on `lan0` drops any packet that leaves with a time in the future.
 */
export function stackedLink(lab: Lab, stack: (ends: [client: Host, router: Host]) => void) {
  const topology = likeWires(routed(lab));
  const { client, router } = topology;
  for (const { ns, name } of [client, router.lan]) ns.ip(`address flush dev ${name}`);
  stack([client, router.lan]);
  connectSubnet({ ...client, name: 'upper0' }, { ...router.lan, name: 'upper0' }, 0);
  client.ns.ip(...IP_VERSIONS.map((ip) => `route replace default via ${router.lan[ip]}`));
  router.ns.tc(`qdisc add dev lan0 root ${STRICT_FQ}`);
  return topology;
}

/** The configuration of `wan0` and the ports in `names`. Only a veth can take a mode. */
export function portsOf(names: string, mode = 'tc') {
  const settingsOf = (name: string) => (/^[lw]an/.test(name) ? { mode } : {});
  return Object.fromEntries([...names.split(' '), 'wan0'].map((name) => [name, settingsOf(name)]));
}
