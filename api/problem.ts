import { STATUS_CODES } from 'node:http';
import { Type, type Static } from '@sinclair/typebox';
import type { FastifyError, FastifyReply } from 'fastify';
import { ConflictError, formatKey, StorageError, type Key } from '../control/config/errors.js';
import { MAX_INPUT_BYTES, TextError } from '../control/config/text.js';
import { OperatorError } from '../control/errors.js';

const PROBLEM_TYPE = 'application/problem+json';

const ProblemSchema = Type.Object({
  type: Type.String(),
  title: Type.String(),
  status: Type.Integer(),
  detail: Type.String(),
  key: Type.Optional(Type.String({ description: 'The configuration key at fault.' })),
  pointer: Type.Optional(Type.String({ description: 'That key as a JSON Pointer.' })),
});

export type Problem = Static<typeof ProblemSchema>;

export const problemResponse = {
  default: {
    description: 'A problem document (RFC 9457).',
    content: { [PROBLEM_TYPE]: { schema: ProblemSchema } },
  },
};

export class HttpError extends OperatorError {
  constructor(
    readonly status: number,
    message: string,
    key?: Key,
  ) {
    super(message, { key });
  }
}

const FRAMEWORK_DETAILS: Record<number, string> = {
  413: `the body is over the limit of ${MAX_INPUT_BYTES} bytes`,
  415: 'send the body with Content-Type: application/json',
};

export function problem(status: number, detail: string, key: Key = []): Problem {
  const pointer = key.map((part) => `/${part.replaceAll('~', '~0').replaceAll('/', '~1')}`);
  return {
    type: 'about:blank',
    title: STATUS_CODES[status] ?? 'Error',
    status,
    detail,
    ...(key.length > 0 && { key: formatKey(key), pointer: pointer.join('') }),
  };
}

export function problemOf(error: unknown): Problem {
  if (error instanceof OperatorError) return problem(statusOf(error), error.message, error.key);
  const { statusCode = 500, message } = error as FastifyError;
  if (statusCode >= 500) return problem(500, "an unexpected error; see ntptc's log");
  return problem(statusCode, FRAMEWORK_DETAILS[statusCode] ?? message);
}

export function sendProblem(reply: FastifyReply, body: Problem): FastifyReply {
  return reply.code(body.status).type(PROBLEM_TYPE).send(JSON.stringify(body));
}

function statusOf(error: OperatorError): number {
  if (error instanceof HttpError) return error.status;
  if (error instanceof TextError) return 400;
  if (error instanceof ConflictError) return 409;
  return error instanceof StorageError ? 500 : 400;
}
