import type { Kind } from './feature.js';
import { nftables } from './nftables.js';
import { delivery, program, programNat } from './programs.js';
import { htb, qdisc } from './qdiscs.js';
import { egressIfb, ingressIfb, mirror } from './redirects.js';
import { nat, policyRouting } from './routing.js';
import { tap } from './taps.js';
import { tproxy } from './tproxy.js';
import { translator } from './translator.js';

/** All that can be drawn, by the name that a case uses. */
export const KINDS = {
  tap,
  qdisc,
  htb,
  program,
  nftables,
  mirror,
  egressIfb,
  ingressIfb,
  nat,
  programNat,
  policyRouting,
  translator,
  tproxy,
  delivery,
} as unknown as Record<string, Kind>;
