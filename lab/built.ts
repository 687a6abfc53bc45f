import { fileURLToPath } from 'node:url';

/** The path of a file in dist/, whether this code runs from there or from the sources. */
export function builtFile(path: string): string {
  const dist = import.meta.url.endsWith('.ts') ? '../dist/' : '../';
  return fileURLToPath(new URL(dist + path, import.meta.url));
}
