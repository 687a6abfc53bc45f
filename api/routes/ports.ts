import { Type, type Static } from '@sinclair/typebox';
import type { FastifyInstance } from 'fastify';
import { invalid, quote } from '../../control/config/errors.js';
import { PortSchema, type Config } from '../../control/config/schema.js';
import { isMapping, own } from '../../control/config/shape.js';
import { change, tagged, writeSchema } from '../change.js';
import { mergePatch } from '../json.js';
import { HttpError, problemResponse } from '../problem.js';
import { portView, portViews, settingsOf, type PortView } from '../port-views.js';
import type { Service } from '../service.js';
import { ShapersSchema } from '../shapers.js';
import { WarningSchema } from '../warnings.js';

const StateSchema = Type.Object(
  {
    attached: Type.Boolean(),
    problem: Type.Optional(Type.String({ description: 'Why the port is not attached.' })),
    ifindex: Type.Optional(Type.Integer()),
    pattern: Type.Optional(
      Type.String({ description: 'The pattern that gives the port its settings.' }),
    ),
    matches: Type.Optional(
      Type.Array(Type.String(), { description: 'For a pattern: its interfaces.' }),
    ),
    unseen: Type.Optional(
      Type.Integer({ description: 'Timing packets that were expected at the driver in vain.' }),
    ),
    queuesBeyond: Type.Optional(
      Type.Boolean({ description: 'Timing packets often wait beyond the port.' }),
    ),
    id: Type.Optional(Type.Integer({ description: 'The ID in use, configured or derived.' })),
    queue: Type.Optional(Type.Object({ device: Type.String(), qdisc: Type.String() })),
    shapers: Type.Optional(ShapersSchema),
    repairs: Type.Integer({ description: 'How often ntptc has had to repair the port.' }),
    warnings: Type.Array(Type.String()),
    warningDetails: Type.Array(WarningSchema, { description: 'The same, each with its code.' }),
    givenUp: Type.Optional(
      Type.Array(Type.String(), {
        description: 'The warnings that say what is switched off, since it would do harm here',
      }),
    ),
    measured: Type.Optional(
      Type.Array(Type.String(), { description: 'Those of the warnings that come from traffic.' }),
    ),
  },
  { readOnly: true },
);
const PortViewSchema = Type.Object({ ...PortSchema.properties, state: StateSchema });
const params = Type.Object({
  name: Type.String({ description: 'An interface name or a pattern.' }),
});

type Named = { Params: Static<typeof params> };

export function portRoutes(app: FastifyInstance, { clock, store }: Service): void {
  const path = '/v1/ports/:name';
  const response = { 200: PortViewSchema, ...problemResponse };
  const write = { ...writeSchema, params, body: PortSchema, response };
  const view = (config: Config, name: string): PortView =>
    portView(config, clock.ports(), name) ?? notFound(name);

  const list = { 200: Type.Record(Type.String(), PortViewSchema), ...problemResponse };
  app.get('/v1/ports', { schema: { summary: 'List the ports', response: list } }, (_, reply) => {
    return Object.fromEntries(portViews(tagged(reply, store.current), clock.ports()));
  });

  app.get<Named>(path, { schema: { summary: 'Read a port', params, response } }, (request, reply) =>
    view(tagged(reply, store.current), request.params.name),
  );

  const put = {
    ...write,
    summary: 'Add or replace a port',
    response: { ...response, 201: PortViewSchema },
  };
  app.put<Named>(path, { schema: put }, async (request, reply) => {
    const { name } = request.params;
    const next = await change(store, request, reply, (config) => {
      if (!own(config.ports, name)) reply.code(201);
      return withPort(config, name, request.body);
    });
    return view(next, name);
  });

  const patch = {
    ...write,
    summary: 'Change some settings of a port; null restores a default',
    consumes: ['application/merge-patch+json', 'application/json'],
  };
  app.patch<Named>(path, { schema: patch }, async (request, reply) => {
    const { name } = request.params;
    const next = await change(store, request, reply, (config) => {
      const current = settingsOf(config, clock.ports(), name) ?? notFound(name);
      return withPort(config, name, mergePatch(current, request.body, PortSchema));
    });
    return view(next, name);
  });

  const removed = { 204: Type.Null({ description: 'The port is removed.' }), ...problemResponse };
  const remove = { ...writeSchema, summary: 'Remove a port', params, response: removed };
  app.delete<Named>(path, { schema: remove }, async (request, reply) => {
    const { name } = request.params;
    await change(store, request, reply, (config) => {
      if (!own(config.ports, name)) notFound(name, clock.ports().get(name)?.pattern);
      const others = Object.entries(config.ports ?? {}).filter(([other]) => other !== name);
      return { ...config, ports: Object.fromEntries(others) };
    });
    return reply.code(204).send();
  });
}

function notFound(name: string, pattern?: string): never {
  const hint = pattern === undefined ? '' : `; it matches the pattern ${quote(pattern)}`;
  throw new HttpError(404, `no port ${quote(name)} is configured${hint}`, ['ports', name]);
}

function withPort(config: Config, name: string, port: unknown): unknown {
  if (!isMapping(port)) throw invalid(['ports', name], 'must be a JSON object of settings');
  // What was read can be written back: `state` is read-only, and is ignored.
  const settings = Object.fromEntries(Object.entries(port).filter(([key]) => key !== 'state'));
  return { ...config, ports: { ...config.ports, [name]: settings } };
}
