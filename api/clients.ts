import { Type, type Static, type TInteger, type TNull, type TUnion } from '@sinclair/typebox';
import { type Client, isGain } from '../control/clock.js';
import { meaningOf } from './results.js';

const errorNs = (description: string): TUnion<[TInteger, TNull]> =>
  Type.Union([Type.Integer(), Type.Null()], { description });

const ClientSchema = Type.Object({
  address: Type.String(),
  server: Type.String(),
  kind: Type.String({ description: 'plain, nts, key, field, other_field, peer or ntpv5.' }),
  lastSeen: Type.String({ format: 'date-time' }),
  ageSeconds: Type.Integer(),
  exchanges: Type.Integer(),
  result: Type.String({ description: 'Of the last exchange.' }),
  removedNs: errorNs(
    'The error taken out of the last exchange: positive if the client would have run ahead.',
  ),
  leftNs: errorNs('The error that the last exchange is known to have kept, with the same sign.'),
  removableNs: Type.Optional(
    Type.Integer({ description: 'Under observe: how much of that would be taken out.' }),
  ),
  largestRemovedNs: errorNs('The largest error taken out of any exchange.'),
  reason: Type.Optional(Type.String({ description: 'Why the last exchange did not gain.' })),
});

export const ClientListSchema = Type.Object({
  enabled: Type.Boolean({ description: 'The key clientTable.' }),
  total: Type.Integer({ description: 'How many rows match, before the limit.' }),
  clients: Type.Array(ClientSchema, { description: 'The latest first.' }),
});

export type ClientList = Static<typeof ClientListSchema>;

const TRANSLATOR_HINT = 'With NAT64 or a CLAT, the tun device needs the role "both".';
const NOT_HELD = `The response may not be changed, and was not held: hold is off, or its request did not leave by a "servers" port. ${TRANSLATOR_HINT}`;

/** The words for a packet's result speak of requests too, but here it is always a response. */
const REASONS: Readonly<Record<string, string>> = {
  authenticated: NOT_HELD,
  no_field: NOT_HELD,
  no_state: `${meaningOf('no_state')} ${TRANSLATOR_HINT}`,
  not_forwarded:
    'A transparent proxy on the router sent the response, or it did not arrive by a port. Keep NTP out of the proxy, or give the uplink a queue.rate, in which the requests of the proxy go first.',
};

const reasonOf = ({ result }: Client): string => REASONS[result] ?? meaningOf(result);

export function clientView(client: Client, nowMs: number): Static<typeof ClientSchema> {
  const { lastSeenMs, ...figures } = client;
  return {
    ...figures,
    lastSeen: new Date(lastSeenMs).toISOString(),
    ageSeconds: Math.max(Math.round((nowMs - lastSeenMs) / 1000), 0),
    ...(!isGain(client.result) && { reason: reasonOf(client) }),
  };
}
