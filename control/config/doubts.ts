// Port names that the kernel allows, but that are seldom what was meant.
import type { Settings } from '../settings.js';
import { quote } from './errors.js';

export function doubtAbout(name: string): string | undefined {
  if (name.includes(',')) return 'give each interface an entry of its own, with no comma';
  const [own = ''] = name.split('@');
  if (own === name || own === '') return undefined;
  return `write ${quote(own)}, since "ip link" shows an interface's parent after the @`;
}

export function doubtsAbout({ ports }: Settings): string[] {
  return [...ports.keys()].flatMap((name) => {
    const doubt = doubtAbout(name);
    return doubt ? `${quote(name)} is unlikely to be an interface's name; ${doubt}` : [];
  });
}
