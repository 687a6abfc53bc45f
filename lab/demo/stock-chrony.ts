import { formatDuration } from '../../host/format.js';
import { ChronyCrowd, Chronyd, unpackIntoLab } from '../stock/index.js';
import type { Stage } from './stage.js';
import { printComparison } from './summary.js';

const CLIENTS = 20;

export interface Chrony {
  readonly clients: ChronyCrowd;
  readonly server: Chronyd;
}

/** Says why, and gives nothing, if chrony cannot be fetched or run. */
export async function startChrony(stage: Stage): Promise<Chrony | undefined> {
  stage.step(`Fetching chrony if need be, and starting it: one server and ${CLIENTS} clients`);
  const hosts = stage.topology;
  unpackIntoLab(hosts.server.ns.lab);
  let server: Chronyd | undefined;
  try {
    server = await Chronyd.server(hosts.server.ns);
    return {
      server,
      clients: await ChronyCrowd.start(hosts.client.ns, hosts.server.ipv4, CLIENTS),
    };
  } catch (error) {
    await server?.process.stop();
    stage.terminal.print(`\nGoing on without chrony: ${(error as Error).message}\n`);
    return undefined;
  }
}

/** Watches the same daemons before and after ntptc starts on the router, then stops them. */
export async function showChrony(stage: Stage, chrony: Chrony, seconds: number): Promise<void> {
  stage.step(`Reading the clients' offsets for ${seconds} s, without ntptc`);
  const before = await watch(stage, chrony.clients, seconds);
  await stage.startClock();
  stage.step(`Reading the same clients' offsets for ${seconds} s, with ntptc`);
  const after = await watch(stage, chrony.clients, seconds);
  await Promise.all([chrony.clients.stop(), chrony.server.process.stop()]);

  printComparison(
    stage.terminal,
    { label: 'chrony without ntptc', valuesNs: before },
    { label: 'chrony with ntptc', valuesNs: after },
  );
  const counts = `${before.length} and ${after.length}`;
  stage.terminal.print(`These are ${counts} single measurements, before chrony filters them.\n`);
}

async function watch(
  { terminal }: Stage,
  clients: ChronyCrowd,
  seconds: number,
): Promise<number[]> {
  const samples = await clients.watch(seconds, (fraction, latest) =>
    terminal.progress(fraction, `offset ${formatDuration(latest?.offsetNs ?? NaN)}`),
  );
  return samples.map(({ offsetNs }) => offsetNs);
}
