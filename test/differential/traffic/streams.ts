// The traffic. A stream is one direction of one flow, and its packets must stay in order.
//
// Each stream has a DSCP of its own, which NAT keeps and a tunnel inherits. So any observer can tell
// the stream from the first 16 bits of the network header, called its "lead" here. Chatter such as
// MLD has the DSCP 0, and is ignored.
import type { IpVersion } from '../../../lab/index.js';
import type { NodeName } from '../network/network.js';

export type Content =
  | 'bulk'
  | 'junk' // on port 123, but not NTP
  | 'plain'
  | 'field' // with a Correction Field
  | 'keyed'
  | 'nts'
  | 'ptp'
  | 'tcp';

export interface Stream {
  readonly name: string;
  readonly id: number;
  readonly content: Content;
  readonly from: NodeName;
  readonly to: NodeName;
  readonly over: IpVersion | 'ethernet';
  /** The stream that this one answers. */
  readonly answers?: Stream;
}

const FLOWS: [Content, NodeName, NodeName, Stream['over']][] = [
  // PTP over Ethernet has no DSCP. It is told by its minor version, which is its place here.
  ['ptp', 'server', 'client', 'ethernet'],
  ['ptp', 'router', 'client', 'ethernet'],
  ['bulk', 'client', 'server', 'ipv4'],
  ['bulk', 'client', 'server', 'ipv6'],
  ['bulk', 'server', 'client', 'ipv4'],
  ['bulk', 'server', 'client', 'ipv6'],
  ['bulk', 'router', 'server', 'ipv4'],
  ['bulk', 'router', 'client', 'ipv6'],
  ['bulk', 'server', 'router', 'ipv4'],
  ['junk', 'client', 'server', 'ipv4'],
  ['junk', 'router', 'server', 'ipv6'],
  ['plain', 'client', 'server', 'ipv4'],
  ['plain', 'client', 'server', 'ipv6'],
  ['plain', 'server', 'client', 'ipv4'],
  ['plain', 'router', 'server', 'ipv4'],
  ['plain', 'client', 'router', 'ipv6'],
  ['field', 'client', 'server', 'ipv4'],
  ['field', 'client', 'server', 'ipv6'],
  ['field', 'router', 'server', 'ipv6'],
  ['keyed', 'client', 'server', 'ipv4'],
  ['nts', 'client', 'server', 'ipv6'],
  ['ptp', 'server', 'client', 'ipv4'],
  ['ptp', 'client', 'server', 'ipv6'],
  ['ptp', 'router', 'client', 'ipv4'],
  ['tcp', 'client', 'server', 'ipv4'],
  ['tcp', 'server', 'client', 'ipv6'],
  ['tcp', 'router', 'server', 'ipv4'],
];

export const isNtp = ({ content }: Pick<Stream, 'content'>): boolean =>
  ['plain', 'field', 'keyed', 'nts'].includes(content);
export const isAuthenticated = ({ content }: Stream): boolean => ['keyed', 'nts'].includes(content);

function listStreams(): Stream[] {
  const streams: Stream[] = [];
  const add = (it: Omit<Stream, 'name' | 'id'>): Stream => {
    const name = `${it.content}${it.answers ? ' response' : ''} ${it.from}>${it.to} ${it.over}`;
    streams.push({ ...it, name, id: streams.length });
    return streams.at(-1)!;
  };
  for (const [content, from, to, over] of FLOWS) {
    const stream = add({ content, from, to, over });
    if (isNtp(stream)) add({ content, from: to, to: from, over, answers: stream });
  }
  return streams;
}

export const STREAMS = listStreams();

export function streamNamed(name: string): Stream {
  const stream = STREAMS.find((it) => it.name === name);
  if (!stream) throw new Error(`there is no stream "${name}"`);
  return stream;
}

/** A tunnel may carry a stream in the other version of IP. */
export function leadsOf({ id, over }: Stream): number[] {
  if (over === 'ethernet') return [0x0002 | (id << 4), 0x0802 | (id << 4)];
  return [0x4500 | (id << 2), 0x6000 | (id << 6)];
}

const BY_LEAD = new Map(STREAMS.flatMap((it) => leadsOf(it).map((lead) => [lead, it] as const)));
export const streamOfLead = (lead: number): Stream | undefined => BY_LEAD.get(lead);

/** What a rule or program may single out. TCP is never among it, so TCP always gets through. */
export const SELECTIONS = {
  all: () => true,
  own: ({ from }: Stream) => from === 'router',
  timing: (stream: Stream) => isNtp(stream) || stream.content === 'ptp',
  some: ({ id }: Stream) => id % 3 === 0,
};
export type Selection = keyof typeof SELECTIONS;

export const selected = (selection: Selection): Stream[] =>
  STREAMS.filter((it) => it.content !== 'tcp' && SELECTIONS[selection](it));

/** The operator's qdiscs and routing rules look for these. */
export const MARK = 0x10;
export const PRIORITY = 0x1_0010;
export const BULK_PORT = 5000;
/** Every node also listens here, for DNAT. */
export const SPARE_PORT = 5001;
