import { byId, fill, setText } from './dom.js';
import { count, duration, rate } from './format.js';
import { ALL_PORTS, History, isSkip, type Recent } from './history.js';
import { Plot } from './plot.js';
import { REASONS } from './reasons.js';
import type { Overview, PortOverview } from './wire.js';

const RECENT_MS = 60_000;
const NAMES_SHOWN = 8;

/** Ports that need attention come first. */
const urgency = (port: PortOverview): number => (port.attached ? +(port.warnings.length > 0) : 2);

/** Draws readings. Text from the daemon only ever becomes text nodes. */
export class View {
  private readonly history = new History();
  private readonly plot = new Plot(byId('plot'));
  private readonly filter = byId<HTMLInputElement>('filter');
  private readonly choice = byId<HTMLSelectElement>('choice');
  private ports: readonly PortOverview[] = [];

  constructor() {
    this.filter.addEventListener('input', () => this.drawPorts());
    this.choice.addEventListener('change', () => this.drawChosen());
  }

  show(overview: Overview): void {
    this.history.record(overview, performance.timeOrigin + performance.now());
    this.ports = overview.ports;
    document.title = `ntptc on ${overview.host}`;
    setText(byId('host'), overview.host);
    setText(byId('version'), overview.version);
    this.drawChoices();
    this.drawSummary();
    this.drawNotices();
    this.drawPorts();
    this.drawChosen();
  }

  private figures({ tally, seconds }: Recent): Record<string, string> {
    return {
      corrected: rate(tally.corrected, seconds),
      held: rate(tally.held, seconds),
      skipped: rate(tally.skipped, seconds),
      p50: duration(tally.quantileNs(this.history.upperBoundsNs, 0.5)),
      p99: duration(tally.quantileNs(this.history.upperBoundsNs, 0.99)),
      uncounted: duration(tally.quantileNs(this.history.upperBoundsNs, 0.99, 'uncounted')),
      imbalance: duration(tally.quantileNs(this.history.upperBoundsNs, 0.99, 'imbalance')),
    };
  }

  private drawChoices(): void {
    const names = [ALL_PORTS, ...this.ports.map(({ name }) => name)];
    if (names.join('/') === [...this.choice.options].map(({ value }) => value).join('/')) return;
    const chosen = this.choice.value;
    this.choice.replaceChildren(
      ...names.map((name) => new Option(name || 'All ports', name, false, name === chosen)),
    );
  }

  private drawSummary(): void {
    const attached = this.ports.filter((port) => port.attached).length;
    const tone = attached < this.ports.length ? 'bad' : '';
    const figures = this.figures(this.history.recent(ALL_PORTS, RECENT_MS));
    fill(byId('summary'), [{ ...figures, tone, attached: `${attached} of ${this.ports.length}` }]);
  }

  /** Ports that have the same thing to say share a line. */
  private drawNotices(): void {
    const notices = new Map<string, { tone: string; names: string[] }>();
    const add = (tone: string, name: string, text: string): void => {
      notices.set(text, { tone, names: [...(notices.get(text)?.names ?? []), name] });
    };
    for (const { name, problem } of this.ports) {
      if (problem) add('bad', name, `Not attached: ${problem}`);
    }
    for (const { name, warnings } of this.ports) for (const it of warnings) add('warn', name, it);
    const items = [...notices].map(([text, { tone, names }]) => {
      const more = names.length > NAMES_SHOWN ? ` and ${names.length - NAMES_SHOWN} more` : '';
      return { tone, text, names: names.slice(0, NAMES_SHOWN).join(', ') + more };
    });
    fill(byId('notices'), items);
    byId('warnings').hidden = items.length === 0;
  }

  private drawPorts(): void {
    const wanted = this.filter.value.trim().toLowerCase();
    const rows = this.ports
      .filter(({ name }) => name.toLowerCase().includes(wanted))
      .sort((a, b) => urgency(b) - urgency(a))
      .map((port) => ({
        ...this.figures(this.history.recent(port.name, RECENT_MS)),
        tone: ['good', 'warn', 'bad'][urgency(port)] ?? '',
        state: ['attached', 'warning', 'detached'][urgency(port)] ?? '',
        name: port.name,
        role: port.role,
        mode: port.mode,
        queue: port.queue ? `${port.queue.qdisc} on ${port.queue.device}` : '–',
        total: count(this.history.totals.get(port.name)?.corrected ?? 0),
        'total-held': count(this.history.totals.get(port.name)?.held ?? 0),
      }));
    fill(byId('ports'), rows);
    const absence = this.ports.length > 0 ? 'No port has such a name.' : 'No ports are configured.';
    setText(byId('no-ports'), rows.length > 0 ? '' : absence);
  }

  private drawChosen(): void {
    const port = this.choice.value;
    byId('no-packets').hidden = this.plot.show(this.history, port);
    const { tally, seconds } = this.history.recent(port, RECENT_MS);
    const rows = [...(this.history.totals.get(port)?.results ?? [])]
      .filter(([result]) => isSkip(result))
      .sort(([, a], [, b]) => b - a)
      .map(([result, total]) => ({
        result,
        meaning: REASONS[result] ?? '',
        rate: rate(tally.results.get(result) ?? 0, seconds),
        total: count(total),
      }));
    fill(byId('skips'), rows);
    setText(byId('skips-scope'), `Forwarded neither corrected nor held, by ${port || 'any port'}`);
    setText(byId('no-skips'), rows.length > 0 ? '' : 'No timing packet has been skipped.');
  }
}
