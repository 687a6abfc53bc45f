// Asks what `ntptc setup` cannot find out about an uplink: its rates, and the kind of line.
import { resolveFraming } from '../../control/config/queue.js';
import { FRAMING_KEYWORDS, parseFraming } from '../../control/framing.js';
import { formatRate, lineRateOf, SHAPED_PERCENT, shapedRateOf } from '../../control/setup/rates.js';
import type { Proposal, QueueConfig } from '../../control/setup/proposal.js';
import type { Uplink } from '../../control/setup/survey.js';
import { print } from '../output.js';
import type { Questions } from './questions.js';
import { parseTypedRate } from './typed-rate.js';

const WAYS = {
  rate: {
    name: 'Upload',
    cost: 'It costs 5% of the upload, and some CPU time for each packet.',
  },
  ingressRate: {
    name: 'Download',
    cost: 'It costs 10% of the download and some CPU time, and tcpdump on the\nport shows each arriving packet twice.',
  },
} as const;

const LINES = [
  ['ethernet', 'fibre, Ethernet, mobile, or unknown'],
  ['docsis', 'cable'],
  ['pppoe-ptm', 'VDSL'],
  ['conservative', 'ADSL'],
] as const;

/** The uplink's new `queue`, or undefined if there was nothing to ask. */
export async function askAbout(
  uplink: Uplink,
  proposal: Proposal,
  questions: Questions,
): Promise<QueueConfig | undefined> {
  const keys = proposal.shapersFor(uplink);
  if (keys.length === 0) return undefined;
  const queue = new Map(Object.entries(proposal.earlierSettings(uplink.name).queue ?? {}));
  print(`${uplink.name} is an uplink. When it is full, packets wait beyond it, where ntptc cannot`);
  print('measure it. A shaper moves that wait into the router, and NTS clients gain only');
  print('then. Give the rates that a speed test shows while no shaper runs.');

  const tested = new Map<keyof typeof WAYS, bigint>();
  for (const key of keys) {
    const answer = await askRate(WAYS[key].name, queue.get(key), questions);
    if (answer === 'none') queue.delete(key);
    else if (answer) tested.set(key, answer);
  }
  if (tested.size > 0) {
    const overhead = await askLine(queue.get('overhead'), questions);
    if (overhead) {
      for (const key of ['mpu', 'atm']) queue.delete(key);
      queue.set('overhead', overhead);
    }
  }
  const framing = resolveFraming(Object.fromEntries(queue), []);
  for (const [key, bits] of tested) {
    const { name, cost } = WAYS[key];
    const line = lineRateOf(bits, framing);
    const shaped = shapedRateOf(line, key);
    print(
      `\nA speed test's ${formatRate(bits)} is ${formatRate(line)} on the line, with headers and framing.`,
    );
    print(`A shaper keeps to ${SHAPED_PERCENT[key]}% of that. ${cost}`);
    const question = `Shape all ${name.toLowerCase()}s to ${formatRate(shaped)}?`;
    if (await questions.confirm(question, true)) queue.set(key, formatRate(shaped));
  }
  if (!queue.has('rate') && !queue.has('ingressRate'))
    for (const key of ['overhead', 'mpu', 'atm']) queue.delete(key);
  print('');
  return Object.fromEntries(queue);
}

async function askRate(
  name: string,
  inForce: unknown,
  questions: Questions,
): Promise<bigint | 'none' | undefined> {
  const hint =
    typeof inForce === 'string' ? `Enter keeps ${inForce}, "none" removes it` : 'Enter to skip';
  for (;;) {
    const answer = await questions.ask(`${name} rate in Mbit/s (${hint}):`);
    if (answer === '') return undefined;
    if (answer.toLowerCase() === 'none') return 'none';
    const bits = parseTypedRate(answer);
    if (typeof bits === 'bigint') return bits;
    print(bits);
  }
}

/** One of cake's keywords, or undefined to keep what is in force. */
async function askLine(inForce: unknown, questions: Questions): Promise<string | undefined> {
  print('A line adds octets to each packet, and the shaper has to count them.');
  LINES.forEach(([keyword, kinds], at) => print(`  ${at + 1}. ${kinds} (${keyword})`));
  const kept = typeof inForce === 'string' || typeof inForce === 'number' ? inForce : 'ethernet';
  for (;;) {
    const answer = (await questions.ask(`Kind of line [${kept}]:`)).toLowerCase();
    if (answer === '') return undefined;
    const [listed] =
      LINES[Number(answer) - 1] ??
      LINES.find(([, kinds]) => kinds.toLowerCase().split(', ').includes(answer)) ??
      [];
    if (listed ?? parseFraming(answer)) return listed ?? answer;
    print(`Give one of the numbers, or one of ${FRAMING_KEYWORDS.join(', ')}.`);
  }
}
