import { cpus, release } from 'node:os';
import { messageOf } from '../control/errors.js';
import { Terminal } from '../lab/report/terminal.js';
import { accuracy } from './accuracy/accuracy.js';
import type { Benchmark } from './harness/benchmark.js';
import { bystanders } from './speed/bystanders.js';
import { hooks } from './speed/hooks.js';
import { hops } from './accuracy/hops.js';
import { hosts } from './accuracy/hosts.js';
import { lateStamp } from './accuracy/late-stamp.js';
import { ptp } from './accuracy/ptp.js';
import { queue } from './speed/queue.js';
import { rate } from './speed/rate.js';
import { relay } from './speed/relay.js';
import { releaseBystanders, releaseRoles, releaseTransit } from './speed/release.js';
import { repairs } from './scale/repairs.js';
import { restarts } from './scale/restarts.js';
import { saturated } from './accuracy/saturated.js';
import { scale } from './scale/scale.js';
import { sparse, sparsest } from './accuracy/sparse.js';
import { spread } from './speed/spread.js';
import { uplinks } from './accuracy/uplink.js';
import { estimate } from './accuracy/estimate.js';

const BENCHMARKS: readonly Benchmark[] = [
  ...uplinks,
  estimate,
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
