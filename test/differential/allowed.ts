// Every difference that ntptc is allowed to make. Each is documented behaviour, and anything that is
// not here is a fault.
import { CORRECTION_FIELD_SIZE, FIELD_TYPE } from '../../lab/packets/ntp-packets.js';
import { PTP_CORRECTION, PTP_TYPE } from '../../lab/packets/ptp-packets.js';
import type { Case, Feature } from './case.js';
import { isBehindIngressIfb } from './features/nftables.js';
import { isAheadUnnoticed } from './features/programs.js';
import { FAIR_QDISCS } from './features/qdiscs.js';
import type { Arrival } from './traffic/frames.js';
import { TIMESTAMPS } from './traffic/payloads.js';
import { isAuthenticated, isNtp, type Stream } from './traffic/streams.js';

/** The Delay Correction, Path ID and Checksum Complement, which end a Correction Field. */
const TRANSIT_PART_SIZE = 12;

const hasRole = ({ config }: Case, ...roles: string[]): boolean =>
  Object.values(config.ports).some(({ role }) => role === 'both' || roles.includes(role!));

/** Whether the settings have ntptc leave all IP packets alone. */
const sparesAll = ({ config }: Case): boolean =>
  !!config.observe || !!config.exempt?.includes('::/0');

const isTwoStep = (stream: Stream | undefined, { config }: Case): boolean =>
  stream?.content === 'ptp' && !!config.protocols?.ptp && !!config.ptp?.twoStep && !config.observe;

const mayBeHeld = (stream: Stream | undefined, setting: Case): boolean =>
  isTwoStep(stream, setting) ||
  (!!stream?.answers &&
    isAuthenticated(stream) &&
    setting.config.hold !== false &&
    !sparesAll(setting) &&
    hasRole(setting, 'clients'));

/** The payload without the octets that ntptc may change. */
export function fixedPart({ stream, payload }: Arrival, setting: Case): Buffer {
  const bytes = Buffer.from(payload);
  // The router's own packets, and authenticated ones, never change.
  if (stream.from === 'router' || isAuthenticated(stream)) return bytes;
  if (setting.config.observe || (sparesAll(setting) && stream.over !== 'ethernet')) return bytes;

  const corrected = isTwoStep(stream, setting) ? PTP_TYPE.followUp : PTP_TYPE.sync;
  if (stream.content === 'ptp' && setting.config.protocols?.ptp && bytes[0] === corrected)
    bytes.fill(0, PTP_CORRECTION.offset, PTP_CORRECTION.offset + PTP_CORRECTION.size);
  if (!isNtp(stream)) return bytes;

  // The role `clients` moves a response's timestamps.
  if (stream.answers && stream.to !== 'router' && hasRole(setting, 'clients'))
    bytes.fill(0, TIMESTAMPS.receive, TIMESTAMPS.end);
  const hasField =
    bytes.length === TIMESTAMPS.end + CORRECTION_FIELD_SIZE &&
    bytes.readUInt16BE(TIMESTAMPS.end) === FIELD_TYPE.correction;
  if (!hasField) return bytes;
  // The roles add and remove the field. Without them, only its last part changes.
  if (hasRole(setting, 'clients', 'servers')) return bytes.subarray(0, TIMESTAMPS.end);
  return bytes.fill(0, bytes.length - TRANSIT_PART_SIZE);
}

/** Names the part of its stream within which a packet must keep its place. */
export function orderedWithin({ stream, payload }: Arrival, setting: Case): string {
  // A Follow_Up waits for its Sync, and other messages may pass it meanwhile.
  if (isTwoStep(stream, setting))
    return payload[0] === PTP_TYPE.sync ? 'Sync' : `Follow_Up ${payload.readUInt16BE(30)}`;
  // Each authenticated response is held for a time of its own, so a later one may overtake it.
  if (mayBeHeld(stream, setting))
    return `origin ${payload.toString('hex', TIMESTAMPS.origin, TIMESTAMPS.receive)}`;
  // To the operator's fair queue, Sync and Follow_Up are two flows, with or without ntptc.
  if (stream.content === 'ptp' && setting.features.some(({ type }) => FAIR_QDISCS.includes(type)))
    return `type ${payload[0]}`;
  return '';
}

/** How often a feature saw a stream, by the socket, mark and priority that it saw. */
export type Tally = ReadonlyMap<string, number>;

const isWithin = (part: Tally, whole: Tally): boolean =>
  [...part].every(([context, count]) => count <= (whole.get(context) ?? 0));
const total = (tally: Tally): number => [...tally.values()].reduce((sum, it) => sum + it, 0);

export function mayTallyDiffer(
  feature: Feature,
  stream: Stream | undefined,
  [without, withNtptc]: Tally[],
  setting: Case,
): boolean {
  // Responses that cannot be rewritten skip the download shaper.
  const cannotBeRewritten = stream?.answers && (isAuthenticated(stream) || stream.to === 'router');
  if (feature.kind === 'ingressIfb' && cannotBeRewritten && hasRole(setting, 'servers'))
    return isWithin(withNtptc, without);
  // The kernel skips this hook for all that has been through that shaper.
  if (isBehindIngressIfb(feature, setting) && cannotBeRewritten && hasRole(setting, 'servers'))
    return isWithin(without, withNtptc);
  // With no daemon to notice what comes after a `queue.device`, the IFB hides the socket from it.
  const hasQueueDevice = setting.config.ports[feature.device]?.queue?.device;
  const isTc = feature.kind !== 'nftables' && feature.when === 'stopped';
  if (isTc && hasQueueDevice && stream?.from === 'router' && total(without) === total(withNtptc))
    return true;
  // With no daemon to give way to it, a program ahead of ntptc's meets a packet again after the
  // queue, and again after a hold.
  const port = setting.config.ports[feature.device];
  const { rate, device, ingressRate } = port?.queue ?? {};
  const isRepeated = (extra: number) =>
    isWithin(without, withNtptc) && total(withNtptc) <= (1 + extra) * total(without);
  if (
    isAheadUnnoticed(feature, setting) &&
    port &&
    isRepeated(Number(!!(rate ?? device)) + Number(mayBeHeld(stream, setting)))
  )
    return true;
  // What arrives through `queue.ingressRate` is received twice. Taps come before ntptc both times,
  // and so does such a program.
  if (!ingressRate || !isRepeated(1)) return false;
  const hasSameOutgoing = [...withNtptc].every(
    ([it, count]) => it.startsWith('in') || count === without.get(it),
  );
  return feature.kind === 'tap' ? hasSameOutgoing : isAheadUnnoticed(feature, setting, 'ingress');
}
