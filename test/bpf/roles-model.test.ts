import fc from 'fast-check';
import { expect, it } from 'vitest';
import { SLOWDOWN } from '../../lab/wait.js';
import { correctionField, extensionField, mac, ntpHeader } from '../../lab/packets/ntp-packets.js';
import { UNITS_PER_NS } from '../../lab/packets/ntp-packets.js';
import { DEFAULTS, ETHER_TYPE, frame, type PacketOptions } from '../../lab/packets/packets.js';
import { Association, type Message, type Router } from './support/model-roles.js';
import { LAN, WAN } from './support/network.js';
import { expectSameOctets } from './support/rig.js';
import { openRigWithClock } from './support/set-clock.js';

const { rig, clock } = openRigWithClock();

const numRuns = Math.ceil(Number(process.env.NTPTC_FUZZ_RUNS ?? 250) / 3);
const seed = Number(process.env.NTPTC_FUZZ_SEED ?? 5905);
const MS = 1_000_000n;
const EVERY_SERVER = [4, 16].map((size) => ({ address: Array(size).fill(0), length: 0 }));
/** The servers' clocks reach the end of the era, and wrap, early in the test. */
const EPOCH = 2n ** 64n - 1100n * 2n ** 32n;

const rarely = <T>(usual: fc.Arbitrary<T>, rare: fc.Arbitrary<T>, weight = 5) =>
  fc.oneof({ arbitrary: usual, weight }, { arbitrary: rare, weight: 1 });
const upTo = (max: bigint) => fc.bigInt({ min: 1n, max });
const correction = rarely(
  fc.constant(0n),
  fc.bigInt({ min: -400n * MS * UNITS_PER_NS, max: 400n * MS * UNITS_PER_NS }),
  2,
);

const routers = fc.record({
  roles: fc.constantFrom('both', 'both', 'clients', 'servers'),
  awareServers: fc.boolean(),
  checksum: fc.constantFrom('complement', 'udp'),
  maxCorrectionNs: fc.constantFrom(60n * MS, 300n * MS, 60_000n * MS),
  latencyNs: fc.constantFrom(0n, 0n, 700n, 300_000n),
  entry: fc.constantFrom('tc', 'tc-l3'),
});
const polls = fc.record({
  answer: rarely(fc.constantFrom('basic', 'interleaved'), fc.constantFrom('kiss', 'lost')),
  /** In the unit of timestamps: up to 60 µs or 250 ms, and up to 4 s. */
  interval: rarely(upTo(2n ** 18n), upTo(2n ** 30n)),
  referenceAge: fc.oneof(fc.constantFrom(0n, 1n), upTo(2n ** 34n)),
  /** What other routers have added on the way out, and on the way back. */
  beforeRouter: correction,
  beyondRouter: correction,
  onWayBack: correction,
});
const clients = fc.record({
  kind: fc.constantFrom('sntp', 'basic', 'interleaved', 'aware', 'keyed', 'other field'),
  version: rarely(fc.constant(4), fc.constant(3), 2),
  ip: fc.constantFrom(4, 6),
  pppoe: rarely(fc.constant(false), fc.constant(true)),
  tagged: rarely(fc.constant(false), fc.constant(true)),
  zeroChecksum: rarely(fc.constant(false), fc.constant(true)),
  nat: fc.boolean(),
  polls: fc.array(polls, { minLength: 2, maxLength: 4 }),
});
/** Whose packet takes the next step, and how much time passes before it. */
const schedules = fc.array(
  fc.tuple(fc.nat(), rarely(fc.oneof(upTo(MS), upTo(30n * MS)), upTo(9000n * MS), 40)),
  { minLength: 40, maxLength: 40 },
);

function encode(message: Message, mode: number, complement = 0): Buffer {
  const header = ntpHeader({ mode, version: message.version });
  header[1] = message.kiss ? 0 : 2;
  [message.reference, message.origin, message.receive, message.transmit].forEach(
    (timestamp, index) => header.writeBigUInt64BE(timestamp, 16 + 8 * index),
  );
  const parts = [header];
  if (message.trailer) parts.push(message.trailer === 'mac' ? mac(20) : extensionField(0x1234, 28));
  if (message.field) parts.push(correctionField({ ...message.field, complement }));
  return Buffer.concat(parts);
}

const reversed = (flow: PacketOptions): PacketOptions => ({
  ...flow,
  source: flow.destination,
  destination: flow.source,
  sourcePort: flow.destinationPort,
  destinationPort: flow.sourcePort,
});

const serverTime = () => BigInt.asUintN(64, EPOCH + (clock.nowNs * 2n ** 32n) / 10n ** 9n);
const results = new Set<string>();
let nextPort = 1024;

/** Takes a message through both TC hooks, with a pause between them, and checks every octet. */
function* cross(model, direction: 'request' | 'response', sent: Message, inside, outside) {
  const [mode, from, to, port, arriving, leaving] =
    direction === 'request'
      ? [3, LAN, WAN, 'wan', inside, outside]
      : [4, WAN, LAN, 'lan', reversed(outside), reversed(inside)];
  const payloadOf = (packet: Buffer) => packet.subarray(frame(Buffer.alloc(0), inside).length);

  const arrivalNs = clock.nowNs;
  const arrived = rig.tcIn(frame(encode(sent, mode), arriving), { ifindex: from.ifindex });
  expectSameOctets(arrived.frame, frame(payloadOf(arrived.frame), arriving));
  yield;

  const { message, result } = model[direction](sent, { arrivalNs, egressNs: clock.nowNs });
  // Resizing an skb discards the sum that a NIC left in it.
  const checkSum = !message.field === !sent.field;
  const context = { ...arrived, checkSum, ifindex: to.ifindex, ingressIfindex: from.ifindex };
  const left = rig.tally(() => rig.tcOut(frame(payloadOf(arrived.frame), leaving), context));
  // The complement can be anything that leaves the checksum right, which `frame` works out anew.
  const complement = left.frame.readUInt16BE(left.frame.length - 2);
  expect(left.counted).toEqual({ [`${port} ntpv4 ${result}`]: 1 });
  expectSameOctets(left.frame, frame(encode(message, mode, complement), leaving));
  results.add(`${direction} ${result}`);
  yield;
  return message;
}

/** A client and its server. It pauses wherever time may pass. */
function* converse(router: Router, client) {
  const { kind, ip } = client;
  const inside = {
    ip,
    ...DEFAULTS[ip],
    sourcePort: nextPort++,
    destinationPort: 123,
    vlans: client.tagged ? [ETHER_TYPE.qinq, ETHER_TYPE.vlan] : [],
    pppoe: client.pppoe,
    udpChecksum: client.zeroChecksum ? 0 : undefined,
  };
  const translated = {
    source: ip === 4 ? '198.51.100.1' : '2001:db8:2::1',
    sourcePort: nextPort++,
  };
  const outside = client.nat ? { ...inside, ...translated } : inside;
  const model = new Association(router);
  const trailer = { keyed: 'mac', 'other field': 'other field' }[kind];
  let previous: { sent: Message; seen: Message } | undefined;

  for (const poll of client.polls) {
    const field = { originCorrection: 0n, originId: 0, delayCorrection: poll.beforeRouter };
    const echoes = kind === 'interleaved' && previous;
    const request = {
      // Version 3 has no extension fields.
      version: trailer || kind === 'aware' || router.awareServers ? 4 : client.version,
      reference: 0n,
      origin: echoes ? echoes.seen.receive : 0n,
      receive: echoes ? clock.nowNs + 1n : 0n,
      transmit: kind === 'sntp' ? 0n : clock.nowNs,
      field: kind === 'aware' ? { ...field, pathId: 0xfff0 } : undefined,
      trailer,
    };
    const asked = yield* cross(model, 'request', request, inside, outside);
    if (poll.answer === 'lost') continue;

    const receive = serverTime();
    const interleaves = poll.answer === 'interleaved' && asked.origin === previous?.sent.receive;
    const sent = {
      kiss: poll.answer === 'kiss',
      reference: BigInt.asUintN(64, receive - poll.referenceAge),
      origin: interleaves ? asked.receive : asked.transmit,
      receive,
      transmit: BigInt.asUintN(
        64,
        (interleaves ? previous!.sent.receive : receive) + poll.interval,
      ),
      field: asked.field && {
        originCorrection: asked.field.delayCorrection + poll.beyondRouter,
        originId: asked.field.pathId,
        delayCorrection: poll.onWayBack,
        pathId: 0,
      },
      trailer,
    };
    previous = { sent, seen: yield* cross(model, 'response', sent, inside, outside) };
  }
}

function setUp({ roles, awareServers, checksum, maxCorrectionNs, latencyNs, entry }): Router {
  const [clients, servers] = [roles !== 'servers', roles !== 'clients'];
  const port = { maxCorrectionNs, ingressLatencyNs: latencyNs };
  rig.setUp(entry, {
    checksum,
    awareServers: awareServers ? EVERY_SERVER : [],
    lan: { ...port, role: clients ? 'clients' : 'transit' },
    wan: { ...port, role: servers ? 'servers' : 'transit' },
  });
  const portIds = rig.rules.ingressId + rig.rules.egressId;
  return { clients, servers, awareServers, maxCorrectionNs, calibrationNs: latencyNs, portIds };
}

it(
  'the roles and their model agree on overlapping exchanges',
  () => {
    const crowds = fc.array(clients, { minLength: 3, maxLength: 5 });
    fc.assert(
      fc.property(routers, crowds, schedules, (settings, crowd, schedule) => {
        const router = setUp(settings);
        const running = crowd.map((client) =>
          converse(router, {
            ...client,
            ...(settings.entry !== 'tc' && { tagged: false, pppoe: false }),
          }),
        );
        for (let step = 0; running.length > 0; step++) {
          const [whose, waitNs] = schedule[step % schedule.length]!;
          clock.wait(waitNs);
          const index = whose % running.length;
          if (running[index]!.next().done) running.splice(index, 1);
        }
      }),
      { numRuns, seed },
    );

    const common = ['corrected', 'no_field', 'over_limit', 'authenticated'];
    expect([...results].sort()).toEqual(
      [
        ...[...common, 'other_version'].map((result) => `request ${result}`),
        ...[...common, 'no_state', 'kiss_of_death', 'over_round_trip'].map(
          (it) => `response ${it}`,
        ),
      ].sort(),
    );
  },
  1000 * numRuns * SLOWDOWN,
);
