// An ESLint rule. The published ones skip `import type`, but such a circle tangles a design as well.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import ts from 'typescript';

const known = new Map();

function importsOf(file, text) {
  if (text !== undefined || !known.has(file)) {
    const imports = ts
      .preProcessFile(text ?? readFileSync(file, 'utf8'))
      .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
      .map(({ fileName, pos }) => ({
        path: resolve(dirname(file), fileName.replace(/\.js$/, '.ts')),
        pos,
      }));
    known.set(
      file,
      imports.filter(({ path }) => existsSync(path)),
    );
  }
  return known.get(file);
}

/** The chain of imports from `file` to `goal`, if there is one. */
function chainTo(goal, file, visited) {
  if (file === goal) return [file];
  if (visited.has(file)) return undefined;
  visited.add(file);
  for (const { path } of importsOf(file)) {
    const rest = chainTo(goal, path, visited);
    if (rest) return [file, ...rest];
  }
  return undefined;
}

export default {
  meta: { type: 'problem', schema: [] },
  create: (context) => ({
    Program() {
      const { filename, sourceCode, cwd } = context;
      const visited = new Set();
      for (const { path, pos } of importsOf(filename, sourceCode.text)) {
        const chain = chainTo(filename, path, visited)?.map((it) => relative(cwd, it));
        const loc = sourceCode.getLocFromIndex(pos);
        if (chain)
          context.report({ loc, message: `Imports run in a circle: ${chain.join(' → ')}` });
      }
    },
  }),
};
