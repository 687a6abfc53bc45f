import { NTP_PORT } from '../../host/ntp/packet.js';
import { Endpoint } from '../../host/udp/endpoint.js';
import { waitFor, type Host } from '../index.js';
import { correctionField, ntp, readCorrectionField } from '../packets/ntp-packets.js';

const INTERVAL_MS = 2;
const MAX_PACKETS = 1_000_000;
const SETTLE_MS = 2000;
const TRANSMIT_TIMESTAMP = 40;

export interface Account {
  readonly sent: number;
  readonly lost: number;
  readonly duplicated: number;
  /** Arrived without a correction, or with another Path ID than expected. */
  readonly uncorrected: number;
}

/** Numbered timing packets from one host to another, each of which is accounted for. */
export class Stream {
  private forgotten = 0;
  private sent = 0;
  private received = 0;
  private corrected = 0;
  private readonly numbers = new Set<bigint>();
  private readonly timer: NodeJS.Timeout;

  constructor(from: Host, to: Host, pathId: number) {
    const open = ({ ns, ipv4 }: Host, port: number): Endpoint =>
      ns.lab.own(ns.enter(() => new Endpoint({ address: ipv4, port })));
    const [sender, receiver] = [open(from, 0), open(to, NTP_PORT)];
    receiver.listen(({ data }) => {
      const number = data.readBigUInt64BE(TRANSMIT_TIMESTAMP);
      if (number <= this.forgotten) return;
      const field = readCorrectionField(data);
      this.received++;
      this.numbers.add(number);
      if (field.pathId === pathId && field.delayCorrection > 0n) this.corrected++;
    });
    this.timer = setInterval(() => {
      if (this.sent >= MAX_PACKETS) return;
      const packet = ntp(correctionField());
      packet.writeBigUInt64BE(BigInt(this.forgotten + ++this.sent), TRANSMIT_TIMESTAMP);
      sender.send(packet, receiver.local);
    }, INTERVAL_MS);
    from.ns.lab.defer(() => clearInterval(this.timer));
  }

  /** Starts the account anew, with the next packet. */
  forget(): void {
    this.forgotten += this.sent;
    this.sent = this.received = this.corrected = 0;
    this.numbers.clear();
  }

  /** Waits for some more corrected packets. */
  async flowing(): Promise<void> {
    const goal = this.corrected + 10;
    await waitFor('corrected packets', () => this.corrected >= goal);
  }

  async stop(): Promise<Account> {
    clearInterval(this.timer);
    await waitFor('the last packets', () => this.numbers.size === this.sent, SETTLE_MS).catch(
      () => undefined,
    );
    return {
      sent: this.sent,
      lost: this.sent - this.numbers.size,
      duplicated: this.received - this.numbers.size,
      uncorrected: this.received - this.corrected,
    };
  }
}
