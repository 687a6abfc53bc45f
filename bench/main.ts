import { cpus, release } from 'node:os';
import { messageOf } from '../control/errors.js';
import { Terminal } from '../lab/report/terminal.js';
import { accuracy } from './accuracy.js';
import type { Benchmark } from './benchmark.js';
import { bystanders } from './bystanders.js';
import { hooks } from './hooks.js';
import { hops } from './hops.js';
import { hosts } from './hosts.js';
import { lateStamp } from './late-stamp.js';
import { ptp } from './ptp.js';
import { queue } from './queue.js';
import { rate } from './rate.js';
import { relay } from './relay.js';
import { releaseBystanders, releaseRoles, releaseTransit } from './release.js';
import { repairs } from './repairs.js';
import { restarts } from './restarts.js';
import { saturated } from './saturated.js';
import { scale } from './scale.js';
import { sparse, sparsest } from './sparse.js';
import { spread } from './spread.js';
import { uplinkDown, uplinkUp } from './uplink.js';

const BENCHMARKS: readonly Benchmark[] = [
  uplinkUp,
  uplinkDown,
  accuracy,
  sparse,
  sparsest,
  hops,
  saturated,
  hosts,
  lateStamp,
  ptp,
  hooks,
  rate,
  bystanders,
  queue,
  relay,
  spread,
  releaseRoles,
  releaseTransit,
  releaseBystanders,
  repairs,
  restarts,
  scale,
];

function select(names: readonly string[]): readonly Benchmark[] {
  const known = BENCHMARKS.map(({ name }) => name);
  const selects = (wanted: string, name: string): boolean =>
    name === wanted || name.startsWith(`${wanted}/`);
  const unknown = names.find((wanted) => !known.some((name) => selects(wanted, name)));
  if (unknown) throw new Error(`no benchmark is called "${unknown}"; try ${known.join(', ')}`);
  return BENCHMARKS.filter(({ name, optional }) =>
    names.length === 0 ? !optional : names.some((wanted) => selects(wanted, name)),
  );
}

async function main(names: readonly string[]): Promise<void> {
  const benchmarks = select(names);
  if (process.geteuid?.() !== 0) throw new Error('the benchmarks need root; run them with sudo');
  const terminal = new Terminal();
  terminal.print(`Linux ${release()}, ${cpus().length} × ${cpus()[0]?.model}, veth links`);
  terminal.print('Figures are medians over the rounds, with their range in brackets.');
  for (const benchmark of benchmarks) {
    terminal.print(`\n== ${benchmark.name}: ${benchmark.title}\n`);
    for (const fault of await benchmark.run(terminal)) {
      terminal.print(`${terminal.paint('red', 'FAILED')} ${fault}`);
      process.exitCode = 1;
    }
  }
}

try {
  await main(process.argv.slice(2).flatMap((names) => names.split(',')));
} catch (error) {
  console.error(`bench: ${messageOf(error)}`);
  process.exitCode = 1;
}
