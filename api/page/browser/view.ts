import { byId, fill, setText } from './dom.js';
import { age, count, duration, rate } from './format.js';
import { Plot } from './plot.js';
import type { Clients, History, Overview, PortOverview } from './wire.js';

const NAMES_SHOWN = 8;
const TONES: Readonly<Record<string, string>> = {
  working: 'good',
  limited: 'warn',
  failing: 'bad',
};
const KINDS: Readonly<Record<string, string>> = {
  nts: 'NTS',
  field: 'Correction Field',
  other_field: 'other field',
  ntpv5: 'NTPv5',
};

/** Ports that need attention come first. */
const urgency = (port: PortOverview): number => (port.attached ? +(port.warnings.length > 0) : 2);

export interface Reading {
  readonly overview: Overview;
  readonly clients: Clients;
  readonly history: History;
  readonly spanSeconds: number;
}

/** Draws readings. Text from the daemon only ever becomes text nodes. */
export class View {
  private readonly plot = new Plot(byId('plot'));
  private readonly filter = byId<HTMLInputElement>('filter');
  private ports: readonly PortOverview[] = [];

  constructor() {
    this.filter.addEventListener('input', () => this.drawPorts());
  }

  show({ overview, clients, history, spanSeconds }: Reading): void {
    this.ports = overview.ports;
    document.title = `ntptc on ${overview.host}`;
    setText(byId('host'), overview.host);
    setText(byId('version'), overview.version);
    setText(byId('verdict'), overview.verdict.text);
    byId('verdict').dataset.tone = TONES[overview.verdict.state] ?? '';
    this.plot.show(history, spanSeconds);
    byId('no-exchanges').hidden = history.steps.length > 0;
    this.drawNotices();
    this.drawClients(clients);
    this.drawShapers();
    this.drawPorts();
    this.drawOthers(overview.meanings);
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

  private drawClients({ enabled, total, clients }: Clients): void {
    const rows = clients.map((client) => ({
      address: client.address,
      server: client.server,
      kind: KINDS[client.kind] ?? client.kind,
      seen: age(client.ageSeconds),
      removed:
        client.removableNs === undefined
          ? duration(client.removedNs)
          : `would be ${duration(client.removableNs)}`,
      left: duration(client.leftNs),
      largest: duration(client.largestRemovedNs),
      reason: client.reason ?? '',
    }));
    fill(byId('clients'), rows);
    const rest =
      total > rows.length ? `These are the latest ${rows.length} of ${count(total)}.` : '';
    const absence = enabled
      ? 'No such client has been seen.'
      : 'The table is switched off by clientTable.';
    setText(byId('no-clients'), rows.length > 0 ? rest : absence);
  }

  private drawShapers(): void {
    const rows = this.ports.flatMap(({ name, shapers }) =>
      shapers.map(({ direction, bitsPerSecond, usedBitsPerSecond = 0, peakBitsPerSecond = 0 }) => {
        const share = (bits: number): string => `${Math.round((100 * bits) / bitsPerSecond)}%`;
        return {
          name,
          key: direction === 'egress' ? 'leaves (queue.rate)' : 'arrives (queue.ingressRate)',
          rate: rate(bitsPerSecond),
          used: share(usedBitsPerSecond),
          peak: share(peakBitsPerSecond),
        };
      }),
    );
    fill(byId('shapers'), rows);
    byId('rates').hidden = rows.length === 0;
  }

  private drawPorts(): void {
    const wanted = this.filter.value.trim().toLowerCase();
    const rows = this.ports
      .filter(({ name }) => name.toLowerCase().includes(wanted))
      .sort((a, b) => urgency(b) - urgency(a))
      .map((port) => {
        const { results, p99Ns } = port.lastHour;
        const { corrected = 0, held = 0, ...others } = results;
        return {
          tone: ['good', 'warn', 'bad'][urgency(port)] ?? '',
          state: ['attached', 'warning', 'detached'][urgency(port)] ?? '',
          name: port.name,
          role: port.role,
          mode: port.mode,
          queue: port.queue ? `${port.queue.qdisc} on ${port.queue.device}` : '–',
          corrected: count(corrected),
          held: count(held),
          other: count(Object.values(others).reduce((sum, it) => sum + it, 0)),
          residence: duration(p99Ns.residence),
          uncounted: duration(p99Ns.uncounted),
          imbalance: duration(p99Ns.imbalance),
          excess: duration(p99Ns.excess),
        };
      });
    fill(byId('ports'), rows);
    const absence = this.ports.length > 0 ? 'No port has such a name.' : 'No ports are configured.';
    setText(byId('no-ports'), rows.length > 0 ? '' : absence);
  }

  private drawOthers(meanings: Overview['meanings']): void {
    const rows = Object.entries(meanings)
      .map(([result, meaning]) => {
        const packets = this.ports.reduce((sum, it) => sum + (it.lastHour.results[result] ?? 0), 0);
        return { result, meaning, packets };
      })
      .filter(({ packets }) => packets > 0)
      .sort((a, b) => b.packets - a.packets)
      .map(({ packets, ...words }) => ({ ...words, total: count(packets) }));
    fill(byId('others'), rows);
    setText(byId('no-others'), rows.length > 0 ? '' : 'There have been none.');
  }
}
