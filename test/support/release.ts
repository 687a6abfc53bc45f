import { execFileSync } from 'node:child_process';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { packageRoot } from '../../control/package-root.js';

type Edit = readonly [file: string, from: RegExp, to: string];

/** Each keeps the sizes of `ports`, and so would go unnoticed by libbpf. */
export const ANOTHER_LAYOUT: readonly Edit[] = [
  ['shared.h', /( +__u16 id;\n)( +__u16 field_type;\n)/, '$2$1'],
  ['shared.h', /( +RESULT_CORRECTED,\n)( +RESULT_NO_FIELD,\n)/, '$2$1'],
  ['shared.h', /HISTOGRAM_STEP_SHIFT = 2/, 'HISTOGRAM_STEP_SHIFT = 1'],
];

/** Compiles an edited copy of bpf/ in `folder`, and gives the main object's path. */
export function buildRelease(folder: string, edits: readonly Edit[]): string {
  for (const part of ['bpf', 'scripts', 'Makefile']) {
    cpSync(join(packageRoot, part), join(folder, part), { recursive: true });
  }
  for (const [file, from, to] of edits) {
    const path = join(folder, 'bpf', file);
    const text = readFileSync(path, 'utf8');
    expect(text).toMatch(from);
    writeFileSync(path, text.replace(from, to));
  }
  const objects = ['main', 'trace/tx_track', 'trace/dev_down'].map(
    (name) => `dist/bpf/${name}.bpf.o`,
  );
  execFileSync('make', ['--silent', '-C', folder, ...objects]);
  return join(folder, 'dist/bpf/main.bpf.o');
}
