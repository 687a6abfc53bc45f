// The TC programs of programs.bpf.c, as classic filters or on tcx.
import { closeSync } from 'node:fs';
import { join } from 'node:path';
import { pin } from '../../../control/bpf/descriptors.js';
import { checked } from '../../../control/bpf/libbpf.js';
import { words } from '../../../control/bpf/map.js';
import { BpfObject } from '../../../control/bpf/object.js';
import { interfaceIndex } from '../../../host/udp/interface.js';
import { builtFile } from '../../../lab/index.js';
import { loadDelivery, type Helper } from '../../support/deliver.js';
import { isTun, SIDES, type Case, type Feature, type Side } from '../case.js';
import { ROUTER_UID } from '../network/sockets.js';
import {
  leadsOf,
  MARK,
  PRIORITY,
  selected,
  streamOfLead,
  type Selection,
} from '../traffic/streams.js';
import {
  addFilterQdisc,
  anySelection,
  describeContext,
  oneOf,
  preferenceOf,
  SOLE,
  type Kind,
  type Observer,
  type Site,
} from './feature.js';

type Hook = 'egress' | 'ingress';
type Attachment = 'classic' | 'classic first' | 'tcx' | 'tcx first';

const TCX_ATTACH_TYPE = { ingress: 46, egress: 47 };
const BPF_F_BEFORE = 1 << 3;
const linkCreate = checked<[number, number, number, Buffer]>(
  'int bpf_link_create(int program, int target, int type, const void *options)',
);

function attach(site: Site, program: number, device: string, hook: Hook, as: Attachment): void {
  const { lab, router } = site;
  if (as.startsWith('tcx')) {
    // A `bpf_link_create_opts`, as far as its flags.
    const options = words(16, 0, as === 'tcx first' ? BPF_F_BEFORE : 0, 0);
    const link = router.enter(() =>
      linkCreate(program, interfaceIndex(device), TCX_ATTACH_TYPE[hook], options),
    );
    return lab.defer(() => closeSync(link));
  }
  const path = join(lab.bpffs, `${hook}${site.serial}`);
  const preference = as === 'classic first' ? 1 : preferenceOf(site);
  pin(program, path);
  addFilterQdisc(site, device, 'clsact');
  router.tc(
    `filter add dev ${device} ${hook} pref ${preference} protocol all bpf direct-action pinned ${path}`,
  );
}

function load({ lab }: Site): { object: BpfObject; observer: Observer } {
  const path = builtFile('test/differential/features/programs.bpf.o');
  const object = lab.own(BpfObject.open(path)).load();
  const sightings = object.map('sightings');
  const observer = () =>
    sightings.keys().flatMap((key) => {
      const [lead, uid, mark, priority] = [0, 4, 8, 12].map((at) => key.readUInt32LE(at));
      const stream = streamOfLead(lead);
      const context = describeContext(uid === ROUTER_UID, mark, priority);
      return stream ? [{ stream, context, count: sightings.get(key)!.readUInt32LE() }] : [];
    });
  return { object, observer };
}

function claimsOf(as: Attachment, ...hooks: Hook[]): Record<string, string> {
  if (as.startsWith('tcx')) return {};
  const firsts = as === 'classic first' ? hooks.map((hook) => [`${hook} pref 1`, SOLE]) : [];
  return { 'ffff:': 'clsact', ...Object.fromEntries(firsts) };
}

/** Once ntptc has started, its own filter may have the first number. */
const canAttach = ({ as, when }: Feature) => as !== 'classic first' || when === 'before';

/** Whether the program runs before ntptc's on this hook, with no daemon there to notice. */
export function isAheadUnnoticed(
  feature: Feature,
  { classic }: Pick<Case, 'classic'>,
  on: Hook = 'egress',
): boolean {
  const { as, when, hook = on } = feature;
  return when === 'stopped' && hook === on && (as === 'tcx first' || (as === 'tcx' && !!classic));
}

const anyAttachment = () => oneOf('classic', 'tcx', 'tcx first', 'classic first');
const ACTIONS = ['count', 'accept', 'drop', 'set_mark', 'set_priority', 'push_tag'] as const;

export const program: Kind<{
  hook: Hook;
  as: Attachment;
  action: (typeof ACTIONS)[number];
  streams: Selection;
}> = {
  weight: 8,
  keys: () => ({
    hook: oneOf('egress', 'egress', 'ingress'),
    as: anyAttachment(),
    action: oneOf(...ACTIONS),
    streams: anySelection(),
  }),
  fits(feature, setting) {
    if (feature.action !== 'push_tag') return canAttach(feature);
    // A program that may meet a packet twice would push two tags.
    const isOnce = !isAheadUnnoticed(feature, setting);
    return (
      canAttach(feature) &&
      isOnce &&
      feature.hook === 'egress' &&
      !isTun(setting.shape, feature.device)
    );
  },
  claims: ({ as, hook }) => claimsOf(as, hook),
  apply({ device, hook, as, action, streams }, site) {
    const { object, observer } = load(site);
    for (const lead of selected(streams).flatMap(leadsOf))
      object.map('selected').set(words(lead), words(action === 'set_mark' ? MARK : PRIORITY));
    attach(site, object.program(action), device, hook, as);
    return observer;
  },
};

/** Gives the client another address, without netfilter. */
export const programNat: Kind<{ as: Attachment }> = {
  weight: 1,
  keys: () => ({ as: anyAttachment() }),
  fits: (feature, { shape }) =>
    canAttach(feature) && feature.device.startsWith('wan') && !shape.bridged && !shape.wan?.tun,
  claims: ({ as }) => claimsOf(as, 'egress', 'ingress'),
  apply({ device, as }, site) {
    const { object, observer } = load(site);
    for (const hook of ['egress', 'ingress'] as const)
      attach(site, object.program(`nat_${hook}`), device, hook, as);
    return observer;
  },
};

const farSideOf = (device: string): Side => (device.startsWith('wan') ? 'lan' : 'wan');

/** Hands the UDP for the other side's host straight to its veth, as if that host were a container. */
export const delivery: Kind<{ hook: 'ingress'; as: Attachment; helper: Helper }> = {
  weight: 2,
  keys: () => ({
    hook: oneOf('ingress'),
    as: anyAttachment(),
    helper: oneOf('bpf_redirect_peer', 'bpf_redirect_peer', 'bpf_redirect'),
  }),
  fits: (feature, { shape }) =>
    canAttach(feature) &&
    feature.device !== 'br0' &&
    SIDES.every((side) => !shape[side]?.tun) &&
    !shape[farSideOf(feature.device)]?.layers?.length,
  claims: ({ as }) => claimsOf(as, 'ingress'),
  apply({ device, as, helper }, site) {
    const side = farSideOf(device);
    const veth = site.router.enter(() => interfaceIndex(`${side}0`));
    const program = loadDelivery(site.lab, site.network.hosts[side], veth, helper);
    attach(site, program, device, 'ingress', as);
    return undefined;
  },
};
