import { createRequire } from 'node:module';

export const { version } = createRequire(import.meta.url)('ntptc/package.json') as {
  version: string;
};
