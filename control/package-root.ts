import { createRequire } from 'node:module';
import { dirname } from 'node:path';

/** The folder of package.json, whether this code runs from the sources or from dist/. */
export const packageRoot: string = dirname(
  createRequire(import.meta.url).resolve('ntptc/package.json'),
);
