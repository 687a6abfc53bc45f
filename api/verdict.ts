// One sentence on whether ntptc works, and if not, what to do.
import { Type, type Static } from '@sinclair/typebox';
import { type Client, isGain, type RecentFigures } from '../control/clock.js';
import { meaningOf } from './results.js';
import type { Service } from './service.js';

export const VerdictSchema = Type.Object({
  state: Type.Union(
    (['working', 'waiting', 'limited', 'failing'] as const).map((it) => Type.Literal(it)),
  ),
  text: Type.String(),
});

export type Verdict = Static<typeof VerdictSchema>;

export const RECENT_MS = 3600_000;
const WATCHING = 'ntptc only watches, since "observe" is on.';

const counted = (count: number, noun: string): string =>
  `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;

const sentence = (text: string): string => text.replace(/\.?$/, '.');
const lowerFirst = (text: string): string =>
  text.replace(/^[A-Z](?=[a-z ])/, (it) => it.toLowerCase());

export interface ClientCounts {
  readonly gaining: number;
  /** Served by the router itself. */
  readonly local: number;
  readonly other: number;
}

/** The addresses of the last hour, less those that are exempt. A client gains if its last exchange with any server did. */
export function countClients(clients: readonly Client[], nowMs = Date.now()): ClientCounts {
  const recent = clients.filter(
    ({ lastSeenMs, result }) => nowMs - lastSeenMs <= RECENT_MS && result !== 'exempt',
  );
  const addresses = (wanted: (result: string) => boolean): number =>
    new Set(recent.filter(({ result }) => wanted(result)).map(({ address }) => address)).size;
  const gaining = addresses(isGain);
  const served = addresses((result) => isGain(result) || result === 'local');
  return { gaining, local: served - gaining, other: addresses(() => true) - served };
}

export function verdictOf(
  service: Service,
  lastHour = service.clock.lastHour(service.clock.stats()),
): Verdict {
  const { observe, ntpPorts } = service.store.current.settings;
  const fault = faultOf(service);
  if (fault) return observe ? { ...fault, text: `${fault.text} ${WATCHING}` } : fault;
  const clients = service.clock.clients();
  const verdict =
    (observe && findingsOf(clients)) ||
    outcomeOf(countClients(clients), [...lastHour.values()], ntpPorts);
  const warnings = [...service.clock.ports().values()].flatMap((it) => it.warnings).length;
  return warnings > 0
    ? { ...verdict, text: `${verdict.text} See the ${counted(warnings, 'warning')}.` }
    : verdict;
}

function faultOf({ clock, store, reload }: Service): Verdict | undefined {
  const ports = [...clock.ports()];
  const broken = ports.filter(([, { attached }]) => !attached);
  const reloadNote =
    reload.failure &&
    sentence(`The last reload failed, so the earlier settings still apply: ${reload.failure}`);
  const verdict = (state: Verdict['state'], text: string): Verdict => ({
    state,
    text: reloadNote ? `${reloadNote} ${sentence(text)}` : sentence(text),
  });
  if (store.current.settings.ports.size === 0) {
    return verdict('failing', 'Not working: no ports are configured; run "ntptc setup"');
  }
  if (broken[0]) {
    const [name, { problem }] = broken[0];
    const who =
      broken.length > 1
        ? `${name} and ${counted(broken.length - 1, 'more port')} are`
        : `${name} is`;
    const extent = broken.length === ports.length ? 'Not working' : 'Not working on every port';
    return verdict('failing', `${extent}: ${who} not attached: ${problem ?? 'no reason is known'}`);
  }
  const [warning] = ports.flatMap(([, { givenUp = [], measured = [] }]) => [
    ...givenUp,
    ...measured,
  ]);
  if (warning) return verdict('limited', `Not working well: ${lowerFirst(warning)}`);
  return reloadNote ? { state: 'limited', text: reloadNote } : undefined;
}

/** What `observe` has found, if it has seen a client. */
function findingsOf(clients: readonly Client[], nowMs = Date.now()): Verdict | undefined {
  const observed = clients.filter(
    (it) => it.result === 'observed' && nowMs - it.lastSeenMs <= RECENT_MS,
  );
  if (observed.length === 0) return undefined;
  const seen = counted(new Set(observed.map(({ address }) => address)).size, 'client');
  const worstMs = Math.max(...observed.map(({ leftNs }) => Math.abs(leftNs ?? 0))) / 1e6;
  const found = `The last exchanges of ${seen} were up to ${Number(worstMs.toPrecision(2))} ms wrong`;
  return {
    state: 'working',
    text: `${WATCHING} ${found}; "ntptc clients" says how much it would take out.`,
  };
}

function outcomeOf(
  { gaining, local, other }: ClientCounts,
  lastHour: readonly RecentFigures[],
  ntpPorts: readonly number[],
): Verdict {
  const totals = new Map<string, number>();
  for (const [result, count] of lastHour.flatMap(({ results }) => Object.entries(results))) {
    totals.set(result, (totals.get(result) ?? 0) + count);
  }
  const gains = (totals.get('corrected') ?? 0) + (totals.get('held') ?? 0);
  const served = gaining + local;
  if (gaining > 0 || (local > 0 && other === 0)) {
    const share =
      other > 0 ? `${served} of ${counted(served + other, 'client')}` : counted(served, 'client');
    const own = local > 0 ? `, of which the router itself serves ${local}` : '';
    const hint = other > 0 ? '; "ntptc clients" says why the rest do not gain' : '';
    return { state: 'working', text: `Working for ${share} in the last hour${own}${hint}.` };
  }
  if (other > 0) {
    const text = `Not working: ${counted(other, 'client')} in the last hour gained nothing; "ntptc clients" says why.`;
    return { state: 'limited', text };
  }
  if (gains > 0) {
    return {
      state: 'working',
      text: `Working: ${counted(gains, 'packet')} corrected or held in the last hour.`,
    };
  }
  const [commonest] = [...totals].sort(([, a], [, b]) => b - a);
  if (commonest) {
    const text = `No packet has been corrected in the last hour; most count as ${commonest[0]}: ${lowerFirst(meaningOf(commonest[0]))}`;
    return { state: 'waiting', text };
  }
  return {
    state: 'waiting',
    text: `Ready, but no timing packet has crossed yet; clients ask every 1 to 17 minutes. If their servers use a UDP port other than ${ntpPorts.join(', ')}, as NTS may, add it to ntpPorts.`,
  };
}
