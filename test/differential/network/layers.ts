// The devices that can be stacked on a link.
import type { Layer } from '../case.js';

export const VXLAN_PORT = 4789;

/** One end of a link, as far as it is built. `number` is its part of any address. */
export interface End {
  readonly device: string;
  readonly mac: string;
  readonly number: number;
}

interface LayerKind {
  /** It changes the frames, so the host needs it too. */
  readonly atBothEnds?: boolean;
  /** The `ip` commands that put the device `upper` on `lower`. */
  commands(upper: End, lower: End, peer: End): string[];
}

const add = ({ device, mac }: End, words: string) => `link add ${device} address ${mac} ${words}`;

export const LAYERS: Record<Layer, LayerKind> = {
  bond: {
    commands: (upper, { device }) => [
      add(upper, 'type bond mode active-backup'),
      `link set ${device} down`,
      `link set ${device} master ${upper.device}`,
    ],
  },
  bridge: {
    commands: (upper, { device }) => [
      add(upper, 'type bridge mcast_snooping 0'),
      `link set ${device} master ${upper.device}`,
    ],
  },
  macvlan: { commands: (upper, { device }) => [add(upper, `link ${device} type macvlan`)] },
  vlan: {
    atBothEnds: true,
    commands: (upper, { device }) => [add(upper, `link ${device} type vlan id 7`)],
  },
  vxlan: {
    atBothEnds: true,
    commands: (upper, { device, number }, peer) => [
      `address add 198.19.0.${number} peer 198.19.0.${peer.number} dev ${device}`,
      `neighbour replace 198.19.0.${peer.number} lladdr ${peer.mac} dev ${device} nud permanent`,
      add(
        upper,
        `type vxlan id ${number + peer.number} remote 198.19.0.${peer.number} dev ${device} ` +
          `dstport ${VXLAN_PORT} tos inherit`,
      ),
    ],
  },
};
