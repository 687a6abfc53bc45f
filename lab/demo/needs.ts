import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

const PACKAGE_OF_PROGRAM = {
  ip: 'iproute2',
  tc: 'iproute2',
  ethtool: 'ethtool',
  nsenter: 'util-linux',
  mount: 'mount',
};

/** Names all that is missing at once, before anything is built. */
export function requirePrograms(): void {
  const folders = (process.env.PATH ?? '').split(delimiter);
  const missing = Object.entries(PACKAGE_OF_PROGRAM).filter(
    ([program]) => !folders.some((folder) => existsSync(join(folder, program))),
  );
  if (missing.length === 0) return;
  const programs = missing.map(([program]) => program).join(', ');
  const packages = [...new Set(missing.map(([, name]) => name))].join(' ');
  throw new Error(`the demo cannot find ${programs} on the PATH; run: apt-get install ${packages}`);
}
