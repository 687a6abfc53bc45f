import { Type, type Static } from '@sinclair/typebox';
import type { FastifyInstance } from 'fastify';
import type { PortState } from '../../control/clock.js';
import { invalid, quote } from '../../control/config/errors.js';
import { PortSchema, type Config, type PortConfig } from '../../control/config/schema.js';
import { isMapping, own } from '../../control/config/shape.js';
import { change, tagged, writeSchema } from '../change.js';
import { mergePatch } from '../json.js';
import { HttpError, problemResponse } from '../problem.js';
import { UNKNOWN_STATE, type Service } from '../service.js';

const StateSchema = Type.Object(
  {
    attached: Type.Boolean(),
    problem: Type.Optional(Type.String({ description: 'Why the port is not attached.' })),
    ifindex: Type.Optional(Type.Integer()),
    id: Type.Optional(Type.Integer({ description: 'The ID in use, configured or derived.' })),
    queue: Type.Optional(Type.Object({ device: Type.String(), qdisc: Type.String() })),
    repairs: Type.Integer({ description: 'How often ntptc has had to repair the port.' }),
    warnings: Type.Array(Type.String()),
  },
  { readOnly: true },
);
const PortViewSchema = Type.Object({ ...PortSchema.properties, state: StateSchema });
const params = Type.Object({ name: Type.String({ description: 'An interface name.' }) });

export type PortView = PortConfig & { state: PortState };
type Named = { Params: Static<typeof params> };

export function portRoutes(app: FastifyInstance, { clock, store }: Service): void {
  const path = '/v1/ports/:name';
  const response = { 200: PortViewSchema, ...problemResponse };
  const write = { ...writeSchema, params, body: PortSchema, response };
  const view = (config: Config, name: string, states = clock.ports()): PortView => ({
    ...portOf(config, name),
    state: states.get(name) ?? UNKNOWN_STATE,
  });

  const list = { 200: Type.Record(Type.String(), PortViewSchema), ...problemResponse };
  app.get('/v1/ports', { schema: { summary: 'List the ports', response: list } }, (_, reply) => {
    const config = tagged(reply, store.current);
    const states = clock.ports();
    const names = Object.keys(config.ports ?? {});
    return Object.fromEntries(names.map((name) => [name, view(config, name, states)]));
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
    const next = await change(store, request, reply, (config) =>
      withPort(config, name, mergePatch(portOf(config, name), request.body, PortSchema)),
    );
    return view(next, name);
  });

  const removed = { 204: Type.Null({ description: 'The port is removed.' }), ...problemResponse };
  const remove = { ...writeSchema, summary: 'Remove a port', params, response: removed };
  app.delete<Named>(path, { schema: remove }, async (request, reply) => {
    const { name } = request.params;
    await change(store, request, reply, (config) => {
      portOf(config, name);
      const others = Object.entries(config.ports ?? {}).filter(([other]) => other !== name);
      return { ...config, ports: Object.fromEntries(others) };
    });
    return reply.code(204).send();
  });
}

function portOf(config: Config, name: string): PortConfig {
  const port = own(config.ports, name);
  if (port) return port;
  throw new HttpError(404, `no port ${quote(name)} is configured`, ['ports', name]);
}

function withPort(config: Config, name: string, port: unknown): unknown {
  if (!isMapping(port)) throw invalid(['ports', name], 'must be a JSON object of settings');
  return { ...config, ports: { ...config.ports, [name]: port } };
}
