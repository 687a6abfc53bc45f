import { setTimeout as sleep } from 'node:timers/promises';
import { nsFromScaled } from '../../host/ntp/time.js';
import { Endpoint } from '../../host/udp/endpoint.js';
import { UDP_SEGMENT } from '../../host/udp/socket-options.js';
import { atPace, setOffloads, type Host, type Pace } from '../../lab/index.js';
import {
  PTP_CORRECTION,
  PTP_EVENT_PORT,
  PTP_GENERAL_PORT,
  PTP_TYPE,
} from '../../lab/packets/ptp-packets.js';

export const PTP_GROUP = '224.0.1.129';
export const PTP_PORTS: readonly number[] = [PTP_EVENT_PORT, PTP_GENERAL_PORT];

/** IEEE 1588 section 13: the size of a Sync and of a Follow_Up, and places in their header. */
const MESSAGE_SIZE = 44;
const AT = { version: 1, length: 2, flags: 6, sourcePort: 20, sequenceId: 30 };
const TWO_STEP = 0x02;
/** Syncs in a burst. A socket's default buffer holds several bursts. */
const BURST = 64;
const SETTLE_MS = 30;

function message(type: number): Buffer {
  const bytes = Buffer.alloc(MESSAGE_SIZE).fill(1, AT.sourcePort, AT.sequenceId);
  bytes[0] = type;
  bytes[AT.version] = 2;
  bytes.writeUInt16BE(MESSAGE_SIZE, AT.length);
  if (type === PTP_TYPE.sync) bytes[AT.flags] = TWO_STEP;
  return bytes;
}

function openOn({ ns, name }: Host, port = 0, timestamps = false): Endpoint {
  const socket = ns.lab.own(ns.enter(() => new Endpoint({ address: '0.0.0.0', port, timestamps })));
  socket.setMulticastInterface(name);
  return socket;
}

/** Multicasts two-step Syncs, each with its Follow_Up. */
export class SyncSource {
  private readonly flooder: Endpoint;
  private sequenceId = 0;

  constructor(private readonly host: Host) {
    setOffloads(host, { udpSegmentation: false });
    this.flooder = openOn(host);
    this.flooder.setOption(UDP_SEGMENT, MESSAGE_SIZE);
  }

  /** Keeps to a rate if it can. Gives the messages sent and the rate that it reached. */
  flood(perSecond: number, durationMs: number): { sent: number; perSecond: number } {
    const send = this.sender(this.flooder, BURST);
    const startMs = performance.now();
    let [sent, ms] = [0, 0];
    for (; ms < durationMs; ms = performance.now() - startMs) {
      if (1000 * sent > perSecond * ms) continue;
      send();
      sent += 2 * BURST;
    }
    return { sent, perSecond: (1000 * sent) / ms };
  }

  /** For each Sync, its delay by kernel timestamps, less the corrections in both messages. */
  async errorsNs(to: Host, pace: Pace): Promise<number[]> {
    const terms = new Map<number, bigint[]>();
    const add = (id: number, ns: bigint): void =>
      void terms.set(id, [...(terms.get(id) ?? []), ns]);
    const receivers = PTP_PORTS.map((port) => {
      const socket = openOn(to, port, true);
      socket.joinGroup(PTP_GROUP, { interface: to.name });
      socket.listen(({ data, receivedAtNs }) => {
        const arrivalNs = port === PTP_EVENT_PORT ? receivedAtNs : 0n;
        const correctionNs = nsFromScaled(data.readBigInt64BE(PTP_CORRECTION.offset));
        if (arrivalNs !== undefined)
          add(data.readUInt16BE(AT.sequenceId), arrivalNs - correctionNs);
      });
      return socket;
    });
    const socket = openOn(this.host, 0, true);
    socket.listen(() => undefined);
    await atPace(
      pace,
      this.sender(socket, 1, (id, sentAtNs) => add(id, -sentAtNs)),
    );
    await sleep(SETTLE_MS);
    for (const each of [socket, ...receivers]) each.close();
    const whole = [...terms.values()].filter((parts) => parts.length === 1 + PTP_PORTS.length);
    return whole.map((parts) => Number(parts.reduce((sum, part) => sum + part)));
  }

  private sender(
    socket: Endpoint,
    count: number,
    onSync?: (id: number, sentAtNs: bigint) => void,
  ): () => void {
    const batch = (type: number): Buffer => Buffer.alloc(count * MESSAGE_SIZE, message(type));
    const [syncs, followUps] = [batch(PTP_TYPE.sync), batch(PTP_TYPE.followUp)];
    return () => {
      for (let at = AT.sequenceId; at < syncs.length; at += MESSAGE_SIZE) {
        this.sequenceId = (this.sequenceId + 1) & 0xffff;
        syncs.writeUInt16BE(this.sequenceId, at);
        followUps.writeUInt16BE(this.sequenceId, at);
      }
      const id = this.sequenceId;
      socket.send(
        syncs,
        { address: PTP_GROUP, port: PTP_EVENT_PORT },
        { onSent: (ns) => onSync?.(id, ns) },
      );
      socket.send(followUps, { address: PTP_GROUP, port: PTP_GENERAL_PORT });
    };
  }
}
