// What docs/internals/roles.md promises, for one exchange at a time. It has no tables and no checksums.
import { UNITS_PER_NS } from '../../../lab/packets/ntp-packets.js';

const STALE_NS = 8_000_000_000n;
const MS = 1_000_000n * UNITS_PER_NS;

export interface Router {
  clients: boolean;
  servers: boolean;
  awareServers: boolean;
  maxCorrectionNs: bigint;
  /** The latencies of the two ports that a packet crosses, in either direction. */
  calibrationNs: bigint;
  portIds: number;
}

export interface Field {
  originCorrection: bigint;
  originId: number;
  delayCorrection: bigint;
  pathId: number;
}

export interface Message {
  version?: number;
  kiss?: boolean;
  reference: bigint;
  origin: bigint;
  receive: bigint;
  transmit: bigint;
  field?: Field;
  /** What follows the header, other than a Correction Field. */
  trailer?: 'mac' | 'other field';
}

export interface Transit {
  arrivalNs: bigint;
  egressNs: bigint;
}

interface Shown {
  receive: bigint;
  delay: bigint;
}

export interface Outcome {
  message: Message;
  result: string;
}

const NO_FIELD: Field = { originCorrection: 0n, originId: 0, delayCorrection: 0n, pathId: 0 };
const abs = (value: bigint) => (value < 0n ? -value : value);
const shift = (timestamp: bigint, correction: bigint) =>
  BigInt.asUintN(64, timestamp + (correction * 2n ** 32n) / (10n ** 9n * UNITS_PER_NS));
const elapsed = (from: bigint, to: bigint) => BigInt.asIntN(64, to - from);
const least = (...values: bigint[]) => values.reduce((a, b) => (a < b ? a : b));
const most = (...values: bigint[]) => values.reduce((a, b) => (a > b ? a : b));

/** One client's exchanges with its server, through the router. */
export class Association {
  /** By the receive timestamp that the client saw. */
  private readonly shown = new Map<bigint, Shown>();
  private asked!: { message: Message; transit: Transit; noted: boolean; previousDelay: bigint };
  private saved: { correction: bigint; pathId: number } | undefined;

  constructor(private readonly router: Router) {}

  request(sent: Message, transit: Transit): Outcome {
    const { clients, servers, awareServers, portIds } = this.router;
    const noted = clients && sent.trailer !== 'mac' && (!sent.trailer || !!sent.field);
    const previous = noted && mayInterleave(sent) ? this.shown.get(sent.origin) : undefined;
    const message = { ...sent, origin: previous?.receive ?? sent.origin };
    this.asked = {
      message: sent,
      transit,
      noted,
      previousDelay: previous?.delay ?? 0n,
    };
    this.saved = undefined;

    if (sent.trailer === 'mac') return { message, result: 'authenticated' };
    if (sent.version === 3 && !(noted && servers)) return { message, result: 'other_version' };
    if (!sent.field && !(noted && (servers || awareServers)))
      return { message, result: 'no_field' };
    if (!servers) return this.inTransit(message, sent.field ?? NO_FIELD, transit);

    const { delayCorrection, pathId } = sent.field ?? NO_FIELD;
    const correction = delayCorrection + this.residence(transit);
    this.saved = { correction, pathId: (pathId + portIds) & 0xffff };
    const result = this.isOverLimit(correction) ? 'over_limit' : 'corrected';
    return { message: { ...message, field: undefined }, result };
  }

  response(sent: Message, transit: Transit): Outcome {
    const { asked, router } = this;
    const saved = transit.arrivalNs - asked.transit.arrivalNs > STALE_NS ? undefined : this.saved;
    const isFresh = transit.egressNs - asked.transit.arrivalNs <= STALE_NS;
    const wasNoted = asked.noted && (!!asked.message.field || router.awareServers) && isFresh;
    const unchanged = (result: string) => ({ message: sent, result });
    const isImmutable = !!asked.message.trailer && router.clients && router.servers;

    if (sent.trailer === 'mac') return unchanged(router.clients ? 'authenticated' : 'no_field');
    if (isImmutable && transit.arrivalNs - asked.transit.arrivalNs <= STALE_NS)
      return unchanged('no_field');
    if (router.clients && !(wasNoted && asked.message.field)) {
      const known = wasNoted || (!!saved && !asked.message.field);
      return this.toStockClient(sent, transit, known, saved?.correction);
    }
    if (sent.field) return this.inTransit(sent, sent.field, transit);
    if (!saved || !asked.message.field) return unchanged('no_field');
    if (sent.kiss) return unchanged('kiss_of_death');
    if (this.isOverLimit(saved.correction)) return unchanged('over_limit');
    const field = { ...NO_FIELD, originCorrection: saved.correction, originId: saved.pathId };
    return this.inTransit(sent, field, transit);
  }

  private toStockClient(sent: Message, transit: Transit, known: boolean, saved?: bigint): Outcome {
    const { asked, router } = this;
    const bare = { ...sent, field: undefined };
    const refuse = (result: string) => ({ message: bare, result });
    const origin = sent.field?.originCorrection ?? saved;
    const delay = (sent.field?.delayCorrection ?? 0n) + this.residence(transit);

    if (sent.kiss) return refuse('kiss_of_death');
    if (!known) return refuse('no_state');
    if (origin === undefined) return refuse('no_field');
    if (this.isOverLimit(origin) || this.isOverLimit(delay)) return refuse('over_limit');
    const calibration = router.calibrationNs * 2n * UNITS_PER_NS;
    const roundTrip = (transit.egressNs - asked.transit.arrivalNs) * UNITS_PER_NS;
    if (abs(origin) + abs(delay) > roundTrip + calibration) return refuse('over_round_trip');

    const isInterleaved = mayInterleave(asked.message) && sent.origin === asked.message.receive;
    const interval = (elapsed(sent.receive, sent.transmit) * 10n ** 9n * UNITS_PER_NS) / 2n ** 32n;
    const measured = { up: origin, down: delay, interval, roundTrip, calibration };
    const cut = isInterleaved
      ? calibration / 2n
      : (origin + delay - growthFor(asked.message, measured)) >> 1n;

    const receive = shift(sent.receive, cut - origin);
    const transmit = shift(sent.transmit, isInterleaved ? asked.previousDelay : delay - cut);
    let { reference } = sent;
    for (const [from, to] of [
      [sent.receive, receive],
      [sent.transmit, transmit],
    ]) {
      if (elapsed(reference, from) >= 0n && elapsed(reference, to) < 0n)
        reference = BigInt.asUintN(64, reference + elapsed(from, to));
    }
    if (mayInterleave(asked.message))
      this.shown.set(receive, { receive: sent.receive, delay: delay - cut });
    return { message: { ...bare, reference, receive, transmit }, result: 'corrected' };
  }

  private inTransit(message: Message, field: Field, transit: Transit): Outcome {
    const delayCorrection = field.delayCorrection + this.residence(transit);
    if (this.isOverLimit(delayCorrection)) return { message, result: 'over_limit' };
    const pathId = (field.pathId + this.router.portIds) & 0xffff;
    return {
      message: { ...message, field: { ...field, delayCorrection, pathId } },
      result: 'corrected',
    };
  }

  private residence({ arrivalNs, egressNs }: Transit): bigint {
    return (egressNs - arrivalNs + this.router.calibrationNs) * UNITS_PER_NS;
  }

  private isOverLimit(correction: bigint): boolean {
    return abs(correction) > this.router.maxCorrectionNs * UNITS_PER_NS;
  }
}

type Measured = Record<'up' | 'down' | 'interval' | 'roundTrip' | 'calibration', bigint>;

/** By how much the server's interval grows, in a basic response to this request. */
function growthFor(request: Message, measured: Measured): bigint {
  const { up, down, interval, roundTrip, calibration } = measured;
  const room = (longest: bigint) => most(longest - interval, 0n);
  const wanted =
    request.transmit === 0n
      ? down - up - 2n * interval
      : least(up + down, room(roundTrip - roundTrip / 1024n));
  const growth = mayInterleave(request) ? up + down - calibration : most(wanted, up - down);
  const mayRefuse = request.version === 3 && request.transmit !== 0n && interval < 100n * MS;
  const longest = mayRefuse ? least(roundTrip, 98n * MS) : roundTrip;
  return most(least(growth, room(longest)), -interval);
}

function mayInterleave({ origin, receive, transmit }: Message): boolean {
  return origin !== 0n && receive !== 0n && receive !== transmit;
}
