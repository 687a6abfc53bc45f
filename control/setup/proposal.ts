// Turns a survey of the router into a commented configuration.
import { escapeInvisible } from '../config/errors.js';
import { resolveConfig, type Resolved } from '../config/resolve.js';
import { inline } from '../config/rewrite.js';
import type { PortConfig } from '../config/schema.js';
import { own } from '../config/shape.js';
import { OperatorError } from '../errors.js';
import { expandPatterns } from '../kernel/plan/patterns.js';
import type { PortRole } from '../settings.js';
import { SHAPED_PERCENT } from './rates.js';
import type { Survey, Uplink } from './survey.js';

const WIDTH = 80;
const EXAMPLE_RATES = { rate: '19mbit', ingressRate: '90mbit' };

export type QueueConfig = NonNullable<PortConfig['queue']>;

interface Entry {
  readonly settings: PortConfig;
  readonly comments: readonly string[];
  /** Keys that would help, shown as comments. */
  readonly examples?: PortConfig;
}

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

  get wasWatching(): boolean {
    return this.earlier.settings.observe;
  }

  /** The shapers that the uplink can have: one for each direction that the operator does not shape. */
  shapersFor(uplink: Uplink): (keyof typeof EXAMPLE_RATES)[] {
    const { queue, role } = this.withRole(uplink.name, 'servers');
    if (!uplink.isCertain || role === 'transit') return [];
    const mayShape = {
      rate: !queue?.device && !uplink.uploadShaper,
      ingressRate: uplink.canShapeDownload && !uplink.downloadShaper,
    };
    return (['rate', 'ingressRate'] as const).filter((key) => mayShape[key] || queue?.[key]);
  }

  /** `answers` has the `queue` of each uplink that the operator was asked about. An undefined `observe` stays as it was. */
  text(answers: ReadonlyMap<string, QueueConfig> = new Map(), observe?: boolean): string {
    const { uplinks, lans, translators, leftOut } = this.survey;
    const { ports: earlierPorts = {}, ...globals } = this.earlier.config;
    if (observe) globals.observe = true;
    else if (observe === false) delete globals.observe;
    const entries = new Map<string, Entry>();
    for (const uplink of uplinks)
      entries.set(uplink.name, this.uplinkEntry(uplink, answers.get(uplink.name)));
    for (const { name, addresses } of lans) {
      const comments = [
        `A LAN: ${addresses.slice(0, 3).join(', ')}. Clients behind it need no change.`,
      ];
      entries.set(name, { settings: this.withRole(name, 'clients'), comments });
    }
    for (const name of translators) {
      const comments = [
        'A translator between IPv4 and IPv6. Requests leave by it, and come back by it translated.',
      ];
      entries.set(name, { settings: this.translatorSettings(name), comments });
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

  earlierSettings(name: string): PortConfig {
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

  /** With one role, only one of an exchange's two passes through the router would be corrected. */
  private translatorSettings(name: string): PortConfig {
    const settings = this.withRole(name, 'both');
    return settings.role === 'transit' ? settings : { ...settings, role: 'both' };
  }

  private roleNotes(name: string, { role }: PortConfig): string[] {
    const earlier = this.earlierSettings(name).role;
    return earlier && earlier !== role ? [`Its role was "${earlier}".`] : [];
  }

  private uplinkEntry(uplink: Uplink, answer: QueueConfig | undefined): Entry {
    const { name, families, uploadShaper, downloadShaper } = uplink;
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
    const shapers = this.shapersFor(uplink);
    if (shapers.length === 0) return { settings, comments };
    if (answer) {
      if (Object.keys(answer).length > 0) settings.queue = answer;
      else delete settings.queue;
      settings.estimate ??= true;
    }
    if (!settings.queue)
      examples.queue = Object.fromEntries(shapers.map((it) => [it, EXAMPLE_RATES[it]]));
    if (settings.estimate === undefined) examples.estimate = true;
    comments.push(
      `A queue shapes ALL uploads to its rate (${SHAPED_PERCENT.rate}% of the line's), and ALL downloads to its ingressRate (${SHAPED_PERCENT.ingressRate}%), so that packets wait here, where ntptc can measure it.`,
      'The estimate takes any wait beyond the router out for plain clients. It costs no bandwidth.',
    );
    return { settings, comments, examples };
  }
}

const keyLines = (settings: object, indent: string): string[] =>
  Object.entries(settings).map(([key, value]) => `${indent}${key}: ${inline(value)}`);

function comment(text: string, indent: string): string[] {
  const line = new RegExp(`\\S.{0,${WIDTH - indent.length - 3}}(?= |$)|\\S+`, 'g');
  return (escapeInvisible(text).match(line) ?? []).map((it) => `${indent}# ${it}`);
}
