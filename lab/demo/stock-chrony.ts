import { formatDuration } from '../../host/format.js';
import { plotMagnitudes } from '../report/plot.js';
import { TimeService, unpackIntoLab, type ChronyCrowd } from '../stock/index.js';
import { NO_SHAPER, NTP_FIRST, NTPTC, type Setup } from './setups.js';
import type { Stage } from './stage.js';
import { formatGain, printErrors, type OffsetErrors } from './summary.js';

const CLIENTS = 15;

type Kind = 'plain' | 'NTS';

export interface Chrony {
  readonly crowds: Readonly<Record<Kind, ChronyCrowd>>;
  readonly service: TimeService;
}

/** Says why, and gives nothing, if chrony cannot be fetched or run. */
export async function startChrony(stage: Stage): Promise<Chrony | undefined> {
  stage.step(`Fetching chrony if need be: one server, ${CLIENTS} plain and ${CLIENTS} NTS clients`);
  unpackIntoLab(stage.topology.server.ns.lab);
  let service: TimeService | undefined;
  try {
    service = await TimeService.start(stage.topology);
    const [plain, NTS] = await Promise.all([
      service.crowd('plain', CLIENTS),
      service.crowd('NTS', CLIENTS),
    ]);
    return { service, crowds: { plain, NTS } };
  } catch (error) {
    await service?.server.process.stop();
    stage.terminal.print(`\nGoing on without chrony: ${(error as Error).message}\n`);
    return undefined;
  }
}

/** Watches the same daemons in each set-up of the router, then stops them. */
export async function showChrony(stage: Stage, chrony: Chrony, seconds: number): Promise<void> {
  const { terminal } = stage;
  const nothing = await watch(stage, chrony, NO_SHAPER, seconds);
  const first = await watch(stage, chrony, NTP_FIRST, seconds);
  const ntptc = await watch(stage, chrony, NTPTC, seconds);
  const { plain, NTS } = chrony.crowds;
  await Promise.all([plain.stop(), NTS.stop(), chrony.service.server.process.stop()]);

  const series = [
    { ...nothing.NTS, mark: terminal.paint('red', 'x') },
    { ...first.NTS, mark: terminal.paint('yellow', 'o') },
    { ...ntptc.NTS, mark: terminal.paint('green', '•') },
  ];
  terminal.print(`\n${plotMagnitudes(series, terminal.columns)}`);
  const kinds = ['plain', 'NTS'] as const;
  printErrors(
    terminal,
    kinds.flatMap((kind) => [nothing[kind], first[kind], ntptc[kind]]),
  );
  for (const kind of kinds) {
    const gain = (other: typeof ntptc): string => formatGain(other[kind], ntptc[kind]);
    const rest = `${gain(first)} against port 123 first`;
    terminal.print(`${kind}: ntptc's median error is ${gain(nothing)} times smaller; ${rest}.`);
  }
  const count = ntptc.plain.valuesNs.length;
  terminal.print(`Each row is about ${count} single measurements, before chrony filters them.\n`);
}

async function watch(
  stage: Stage,
  { crowds }: Chrony,
  setup: Setup,
  seconds: number,
): Promise<Record<Kind, OffsetErrors>> {
  await stage.setUp(setup);
  const [plain, NTS] = await Promise.all([
    crowds.plain.watch(seconds),
    crowds.NTS.watch(seconds, (fraction, latest) =>
      stage.terminal.progress(fraction, `NTS offset ${formatDuration(latest?.offsetNs ?? NaN)}`),
    ),
  ]);
  const errors = (kind: Kind, samples: typeof plain): OffsetErrors => ({
    label: `${kind}, ${setup.label}`,
    valuesNs: samples.filter(({ valid }) => valid).map(({ offsetNs }) => offsetNs),
  });
  return { plain: errors('plain', plain), NTS: errors('NTS', NTS) };
}
