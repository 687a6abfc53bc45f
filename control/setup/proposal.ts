// Turns a survey of the router into a commented configuration.
import { escapeInvisible } from '../config/errors.js';
import { resolveConfig, type Resolved } from '../config/resolve.js';
import { inline } from '../config/rewrite.js';
import type { PortConfig } from '../config/schema.js';
import { own } from '../config/shape.js';
import { OperatorError } from '../errors.js';
import { expandPatterns } from '../kernel/plan/patterns.js';
import type { PortRole } from '../settings.js';
import type { Survey, Uplink } from './survey.js';

/** The shaper's rate in percent of the link's. The margin is for framing that the modem adds. */
export const SHAPED_PERCENT = 95n;
const WIDTH = 80;

/** What the operator has said of an uplink. */
export interface Answer {
  readonly upBitsPerSecond: bigint;
  readonly downBitsPerSecond: bigint;
  readonly shape: boolean;
}

interface Entry {
  readonly settings: PortConfig;
  readonly comments: readonly string[];
  /** Keys that would help, shown as comments. */
  readonly examples?: PortConfig;
}

const rateText = (bits: bigint): string =>
  bits % 1_000_000n === 0n ? `${bits / 1_000_000n}mbit` : `${bits / 1000n}kbit`;

export class Proposal {
  private readonly patterns: ReadonlyMap<string, string>;

  /** All that `earlier` sets is kept, except for roles that the routes contradict. */
  constructor(
    private readonly survey: Survey,
    private readonly earlier: Resolved = resolveConfig({}),
  ) {
    if (survey.uplinks.length === 0) {
      throw new OperatorError(
        'there is no default route, so the uplink is unknown; bring it up and try again, or give the ports their roles by hand',
      );
    }
    this.patterns = expandPatterns(earlier.settings, survey.devices).patterns;
  }

  /** Which of the uplink's directions have a queue that ntptc can neither measure nor estimate. */
  needsOf({ name, isCertain, uploadShaper, downloadShaper }: Uplink): {
    queue: boolean;
    rates: boolean;
  } {
    const { queue, estimate, role } = this.withRole(name, 'servers');
    if (!isCertain || role === 'transit') return { queue: false, rates: false };
    const isShaped = !!(queue ?? uploadShaper);
    return { queue: !isShaped, rates: !estimate && !(isShaped && downloadShaper) };
  }

  text(answers: ReadonlyMap<string, Answer> = new Map()): string {
    const { uplinks, lans, leftOut } = this.survey;
    const { ports: earlierPorts = {}, ...globals } = this.earlier.config;
    const entries = new Map<string, Entry>();
    for (const uplink of uplinks)
      entries.set(uplink.name, this.uplinkEntry(uplink, answers.get(uplink.name)));
    for (const { name, addresses } of lans) {
      const comments = [
        `A LAN: ${addresses.slice(0, 3).join(', ')}. Clients behind it need no change.`,
      ];
      entries.set(name, { settings: this.withRole(name, 'clients'), comments });
    }
    for (const [name, settings] of Object.entries(earlierPorts)) {
      if (!entries.has(name))
        entries.set(name, { settings, comments: ['Kept from the earlier file.'] });
    }
    const notes = leftOut
      .filter(({ name }) => !entries.has(name))
      .map(({ name, reason }) => `${name} is left out: ${reason}.`);
    if (lans.length === 0)
      notes.unshift("No LAN was found, so only this machine's own time daemon can gain.");
    return [
      ...comment(
        'Written by "ntptc setup". After an edit, run "ntptc check FILE" and "systemctl reload ntptc".',
        '',
      ),
      ...keyLines({ version: 1, ...globals }, ''),
      'ports:',
      ...[...entries].flatMap(([name, { settings, comments, examples = {} }]) => [
        ...[...comments, ...this.roleNotes(name, settings)].flatMap((it) => comment(it, '  ')),
        `  ${inline(name)}:`,
        ...keyLines(settings, '    '),
        ...keyLines(examples, '    # '),
      ]),
      ...notes.flatMap((it) => comment(it, '')),
      '',
    ].join('\n');
  }

  private earlierSettings(name: string): PortConfig {
    return own(this.earlier.config.ports, this.patterns.get(name) ?? name) ?? {};
  }

  /** An earlier role gives way only where the routes show it to be wrong. */
  private withRole(name: string, found: PortRole): PortConfig {
    const settings = this.earlierSettings(name);
    const { role = settings.mode === 'xdp-forward' ? 'transit' : found } = settings;
    if (found === 'servers' && role === 'clients') return { ...settings, role: found };
    // The roles may be swapped, or this may be a spare uplink that has no route just now.
    if (found === 'clients' && role === 'servers') return { ...settings, role: 'both' };
    return { ...settings, role };
  }

  private roleNotes(name: string, { role }: PortConfig): string[] {
    const earlier = this.earlierSettings(name).role;
    return earlier && earlier !== role ? [`Its role was "${earlier}".`] : [];
  }

  private uplinkEntry(uplink: Uplink, answer: Answer | undefined): Entry {
    const { name, families, uploadShaper, downloadShaper } = uplink;
    const needs = this.needsOf(uplink);
    const [settings, examples]: [PortConfig, PortConfig] = [
      this.withRole(name, uplink.isCertain ? 'servers' : 'both'),
      {},
    ];
    const comments = [
      uplink.isCertain
        ? `An uplink: the ${families.join(' and ')} default route leaves by it.`
        : 'A default route outside the main table leaves by it, so it may be an uplink or a LAN.',
    ];
    if (uploadShaper)
      comments.push(`The upload is shaped by ${uploadShaper}, whose delay ntptc counts.`);
    if (downloadShaper) comments.push(`The download is shaped by ${downloadShaper}.`);
    if (needs.queue && (!answer || answer.shape)) {
      comments.push(
        `A queue shapes ALL uploads to ${SHAPED_PERCENT}% of the link's rate, so that packets wait here, where ntptc can measure it, and not in the modem.`,
      );
      (answer ? settings : examples).queue = {
        rate: rateText(((answer?.upBitsPerSecond ?? 20_000_000n) * SHAPED_PERCENT) / 100n),
      };
    }
    if (needs.rates) {
      comments.push(
        "An estimate, given the link's real rates, takes the wait in the modem out for plain clients. It costs no bandwidth.",
      );
      (answer ? settings : examples).estimate = {
        up: rateText(answer?.upBitsPerSecond ?? 20_000_000n),
        down: rateText(answer?.downBitsPerSecond ?? 100_000_000n),
      };
    }
    return { settings, comments, examples };
  }
}

const keyLines = (settings: object, indent: string): string[] =>
  Object.entries(settings).map(([key, value]) => `${indent}${key}: ${inline(value)}`);

function comment(text: string, indent: string): string[] {
  const line = new RegExp(`\\S.{0,${WIDTH - indent.length - 3}}(?= |$)|\\S+`, 'g');
  return (escapeInvisible(text).match(line) ?? []).map((it) => `${indent}# ${it}`);
}
