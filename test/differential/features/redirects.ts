// Filters with a mirred action. A tap on the target counts what they have sent there.
import { isTun } from '../case.js';
import {
  addFilterQdisc,
  oneOf,
  preferenceOf,
  SHAPER,
  SOLE,
  type Kind,
  type Site,
} from './feature.js';
import { htbCommands } from './qdiscs.js';
import { openTap } from './taps.js';

const MATCHES = { u32: 'u32 match u32 0 0', matchall: 'matchall' };
type Match = keyof typeof MATCHES;

/** Makes an IFB with a shaper. Returns the words of a filter that redirects everything to it. */
function addIfb(site: Site, match: Match) {
  const ifb = `shaper${site.serial}`;
  site.router.ip(`link add ${ifb} up type ifb`);
  site.router.tc(`qdisc add dev ${ifb} root ${SHAPER}`);
  return {
    filter: `pref ${preferenceOf(site)} protocol all ${MATCHES[match]} action mirred egress redirect dev ${ifb}`,
    observer: openTap(site.router, ifb),
  };
}

/**
 * An IFB marks a packet to skip the next action. If a second action on the way out used that mark
 * up, the packet would circle without any help from ntptc.
 */
const EGRESS_ACTION = { 'egress action': SOLE };

export const egressIfb: Kind<{ on: 'clsact' | 'root'; match: Match }> = {
  weight: 3,
  keys: () => ({ on: oneOf('clsact', 'root'), match: oneOf('u32', 'matchall') }),
  claims: ({ on }) => ({ ...EGRESS_ACTION, ...(on === 'root' ? { root: SOLE } : { 'ffff:': on }) }),
  apply({ device, on, match }, site) {
    const { filter, observer } = addIfb(site, match);
    if (on === 'root') site.router.tc(...htbCommands(device));
    else addFilterQdisc(site, device, on);
    site.router.tc(`filter add dev ${device} ${on === 'root' ? 'parent 1:' : 'egress'} ${filter}`);
    return observer;
  },
};

export const ingressIfb: Kind<{ on: 'clsact' | 'ingress'; match: Match }> = {
  weight: 2,
  keys: () => ({ on: oneOf('clsact', 'ingress'), match: oneOf('u32', 'matchall') }),
  claims: ({ on }) => ({ 'ffff:': on, 'download shaper': SOLE }),
  apply({ device, on, match }, site) {
    const { filter, observer } = addIfb(site, match);
    addFilterQdisc(site, device, on);
    site.router.tc(
      `filter add dev ${device} ${on === 'ingress' ? 'parent ffff:' : 'ingress'} ${filter}`,
    );
    return observer;
  },
};

/** After `pipe` no later filter runs, and after `continue` they do. */
export const mirror: Kind<{ hook: 'egress' | 'ingress'; then: 'continue' | 'pipe' }> = {
  weight: 2,
  keys: () => ({ hook: oneOf('egress', 'ingress'), then: oneOf('continue', 'pipe') }),
  fits: ({ device }, { shape }) => !isTun(shape, device),
  claims: ({ hook }) => ({ 'ffff:': 'clsact', ...(hook === 'egress' && EGRESS_ACTION) }),
  apply({ device, hook, then }, site) {
    const { lab, router, serial } = site;
    const [target, analyser] = [`mirror${serial}`, lab.namespace('analyser')];
    router.ip(
      `link add ${target} index ${100 + serial} up type veth peer eth0 netns ${analyser.name}`,
    );
    analyser.ip('link set eth0 up');
    // This has the device ready at once, where the carrier would be noticed in the background.
    router.ip(`link set ${target} down`, `link set ${target} up`);
    addFilterQdisc(site, device, 'clsact');
    router.tc(
      `filter add dev ${device} ${hook} pref ${preferenceOf(site)} protocol all ${MATCHES.u32} ` +
        `action mirred egress mirror dev ${target} ${then}`,
    );
    return openTap(router, target);
  },
};
