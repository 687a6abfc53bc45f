import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { expect, it, onTestFinished } from 'vitest';
import { filler } from '../../lab/packets/ntp-packets.js';
import { frame, IP_PROTOCOL } from '../../lab/packets/packets.js';
import { ptp, PTP_GENERAL_PORT, PTP_TYPE } from '../../lab/packets/ptp-packets.js';
import { NTPV5_MESSAGES } from '../bpf/support/ntpv5-table.js';
import { FRAMES, MESSAGES, REQUEST } from '../bpf/support/packet-tables.js';
import { PTP_MESSAGES, TRANSPORTS } from '../bpf/support/ptp-tables.js';
import { DURATION_MS, SEED, TIMEOUT_MS } from './budget.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const FUZZER = 'build/fuzz/packet';
const SLICE_RUNS = 20_000;

const followUp = ptp({ type: PTP_TYPE.followUp });
const SEED_FRAMES = [
  ...FRAMES.map(([, bytes]) => bytes),
  ...[...MESSAGES, ...NTPV5_MESSAGES].map(([, message]) => frame(message)),
  ...Object.values(TRANSPORTS).flatMap((options) => [
    ...PTP_MESSAGES.map(([, message]) => frame(message, options)),
    frame(followUp, { ...options, sourcePort: 40123, destinationPort: PTP_GENERAL_PORT }),
  ]),
  // PTP does not use UDP-Lite, so this is no general message.
  frame(followUp, { protocol: IP_PROTOCOL.udpLite, destinationPort: PTP_GENERAL_PORT }),
  // UDP-Lite, with the coverage ending on each octet of the Correction Field.
  ...Array.from({ length: 29 }, (_, uncovered) =>
    frame(REQUEST, { protocol: IP_PROTOCOL.udpLite, udpLength: 8 + REQUEST.length - uncovered }),
  ),
];

/** `struct settings` of packet.c: all protocols on, the default type, and a limit of 2^61. */
function settings(switches: number): Buffer {
  const portIds = filler(4);
  const residenceAndShift = filler(16);
  return Buffer.of(0, switches, 0, 0, 0, 0, ...portIds, 0, ...residenceAndShift);
}

it('bpf/packet/ agrees with the reference on any frame', { timeout: TIMEOUT_MS }, async () => {
  execFileSync('make', ['--silent', FUZZER], { cwd: ROOT });
  const corpus = mkdtempSync(join(tmpdir(), 'ntptc-corpus-'));
  onTestFinished(() => rmSync(corpus, { recursive: true }));
  SEED_FRAMES.forEach((bytes, index) => {
    writeFileSync(join(corpus, `${index}`), Buffer.concat([settings(index % 8), bytes]));
  });

  const budget = DURATION_MS
    ? [`-max_total_time=${Math.ceil(DURATION_MS / 1000)}`, '-use_value_profile=1']
    : [`-runs=${SLICE_RUNS}`];
  const options = [`-seed=${SEED}`, '-timeout=30', '-verbosity=0', '-print_final_stats=1'];
  const fuzzer = spawn(FUZZER, [...budget, ...options, `-artifact_prefix=${FUZZER}-`, corpus], {
    cwd: ROOT,
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  onTestFinished(() => void fuzzer.kill());
  const [log, [status]] = await Promise.all([text(fuzzer.stderr), once(fuzzer, 'exit')]);

  expect(status, log).toBe(0);
  const inputs = /number_of_executed_units: (\d+)/.exec(log)?.[1];
  if (DURATION_MS) console.log(`packet: ${inputs} inputs from the seed ${SEED}`);
});
