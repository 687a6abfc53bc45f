import { Type } from '@sinclair/typebox';
import { WARNING_CODES } from '../control/warnings/index.js';

export const WarningSchema = Type.Object({
  code: Type.String({
    enum: WARNING_CODES,
    description: 'Never changes. Later versions add more.',
  }),
  cause: Type.String(),
  cure: Type.String(),
});
