import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, it } from 'vitest';
import { loadTokens } from '../../cli/daemon/token.js';
import { Lab } from '../../lab/index.js';

const lab = new Lab();
afterEach(() => lab.close());

it('gives daemons that start together one whole token, and leaves no other file', async () => {
  const tokenFile = join(lab.dir, 'etc/token');
  const all = await Promise.all([1, 2, 3, 4].map(() => loadTokens({ tokenFile })));
  const written = readFileSync(tokenFile, 'utf8');
  expect(written).toMatch(/^[0-9a-f]{64}\n$/);
  expect(new Set(all.map(({ write }) => write))).toEqual(new Set([written.trim()]));
  expect(readdirSync(join(lab.dir, 'etc'))).toEqual(['token']);
});
