import { Type } from '@sinclair/typebox';

export const ShapersSchema = Type.Array(
  Type.Object({
    direction: Type.String({
      description: 'egress for queue.rate, ingress for queue.ingressRate.',
    }),
    bitsPerSecond: Type.Number(),
    usedBitsPerSecond: Type.Optional(Type.Number({ description: 'In the last seconds.' })),
    peakBitsPerSecond: Type.Optional(Type.Number({ description: 'The most in the last hour.' })),
  }),
  { description: 'The rates in force, and how much of them is used.' },
);
