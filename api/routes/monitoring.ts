import { Type } from '@sinclair/typebox';
import type { FastifyInstance } from 'fastify';
import { METRICS_TYPE, renderMetrics } from '../metrics.js';
import { problem, problemResponse, sendProblem } from '../problem.js';
import type { Service } from '../service.js';
import { PortReportSchema, reportOf } from '../stats.js';

export function monitoringRoutes(app: FastifyInstance, { clock, reload }: Service): void {
  const health = {
    summary: '200 when every configured port is attached, else 503 with the reason',
    response: { 200: Type.Object({ status: Type.Literal('ok') }), ...problemResponse },
  };
  app.get('/healthz', { schema: health }, (_, reply) => {
    const reasons = [...clock.ports()]
      .filter(([, state]) => !state.attached)
      .map(([name, state]) => `${name} is not attached: ${state.problem ?? 'no reason known'}`);
    return reasons.length > 0
      ? sendProblem(reply, problem(503, reasons.join('; ')))
      : { status: 'ok' };
  });

  const metrics = {
    summary: 'Counters in the Prometheus text format',
    produces: ['text/plain'],
    response: { 200: Type.String() },
  };
  app.get('/metrics', { schema: metrics }, (_, reply) =>
    reply.type(METRICS_TYPE).send(renderMetrics(clock, reload.successful)),
  );

  const stats = {
    summary: 'Counters and percentiles of each histogram',
    response: { 200: Type.Object({ ports: Type.Record(Type.String(), PortReportSchema) }) },
  };
  app.get('/v1/stats', { schema: stats }, () => {
    const states = clock.ports();
    const reports = [...clock.stats()].map(
      ([name, port]) => [name, reportOf(port, states.get(name)?.attached ?? false)] as const,
    );
    return { ports: Object.fromEntries(reports) };
  });
}
