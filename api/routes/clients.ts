import { Type } from '@sinclair/typebox';
import type { FastifyInstance } from 'fastify';
import { MAX_CLIENTS } from '../../control/monitor/client-table.js';
import { MAX_SPAN_SECONDS } from '../../control/monitor/error-history.js';
import { ClientListSchema, clientView, type ClientList } from '../clients.js';
import { HttpError, problemResponse } from '../problem.js';
import type { Service } from '../service.js';
import { verdictOf, VerdictSchema } from '../verdict.js';

type Queried = { Querystring: Record<string, unknown> };

const HistorySchema = Type.Object({
  stepSeconds: Type.Integer(),
  steps: Type.Array(
    Type.Object({
      time: Type.Integer({ description: 'The start of the step, in seconds since 1970.' }),
      exchanges: Type.Integer(),
      withoutNs: Type.Integer({ description: 'The mean error that clients would have had.' }),
      leftNs: Type.Integer({ description: 'The mean error that is known to be left.' }),
    }),
  ),
});

/** Reads a query parameter, whose default is its maximum. */
function wholeNumber(name: string, text: unknown, maximum: number): number {
  if (text === undefined) return maximum;
  const value = typeof text === 'string' && /^\d{1,9}$/.test(text) ? Number(text) : 0;
  if (value >= 1 && value <= maximum) return value;
  throw new HttpError(400, `${name} must be a whole number from 1 to ${maximum}`);
}

/** The routes that tell who gains. */
export function clientRoutes(app: FastifyInstance, service: Service): void {
  const { clock, store } = service;
  const verdict = {
    summary: 'Whether ntptc works, in a sentence',
    response: { 200: VerdictSchema },
  };
  app.get('/v1/verdict', { schema: verdict }, () => verdictOf(service));

  const clients = {
    summary: 'Recent clients, and the error that was taken out for each',
    querystring: Type.Object({
      address: Type.Optional(Type.String({ description: "A part of the client's address." })),
      limit: Type.Optional(Type.Integer({ minimum: 1, maximum: MAX_CLIENTS })),
    }),
    response: { 200: ClientListSchema, ...problemResponse },
  };
  app.get<Queried>('/v1/clients', { schema: clients }, ({ query }): ClientList => {
    const { address = '' } = query;
    if (typeof address !== 'string') throw new HttpError(400, 'address may be given only once');
    const limit = wholeNumber('limit', query.limit, MAX_CLIENTS);
    const matching = clock
      .clients()
      .filter((it) => it.address.includes(address.trim().toLowerCase()));
    return {
      enabled: store.current.settings.clientTable,
      total: matching.length,
      clients: matching.slice(0, limit).map((it) => clientView(it, Date.now())),
    };
  });

  const history = {
    summary: "Up to a day of the clients' error, without ntptc and with it",
    querystring: Type.Object({
      seconds: Type.Optional(Type.Integer({ minimum: 1, maximum: MAX_SPAN_SECONDS })),
    }),
    response: { 200: HistorySchema, ...problemResponse },
  };
  app.get<Queried>('/v1/history', { schema: history }, ({ query }) =>
    clock.history(wholeNumber('seconds', query.seconds, MAX_SPAN_SECONDS)),
  );
}
