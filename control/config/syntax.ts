import { Composer, isMap, isScalar, isSeq, Lexer, LineCounter, Parser } from 'yaml';
import type { CST, ParsedNode } from 'yaml';
import { messageOf } from '../errors.js';
import { MAX_PORTS } from '../settings.js';
import { formatKey, quote, type Key } from './errors.js';
import { TextError } from './text.js';

const MAX_NESTING = 16;

export interface Syntax {
  readonly root: ParsedNode | null;
  readonly value: unknown;
  /** The line of a key, or of its nearest parent that is written out. */
  lineOf(key: Key): number;
}

/** Parses YAML, of which JSON is a subset. Keys stay as typed: `1.10` is a name, not a number. */
export function parseSyntax(text: string): Syntax {
  const lines = new LineCounter();
  const lineAt = (offset: number): number => lines.linePos(offset).line;
  const composer = new Composer({ stringKeys: true, merge: true, uniqueKeys: false });
  const [document, ...others] = composer.compose(tokenize(text, lines), true, text.length);
  if (!document) throw new TextError('there is no document', 1);
  const second = others.find(({ contents }) => contents && !isEmptyNode(contents));
  if (second) throw new TextError('only one YAML document is allowed', lineAt(second.range[0]));
  const fault = document.errors[0] ?? document.warnings[0];
  if (fault) {
    const line = lineAt(fault.pos[0]);
    const shown = quote(text.split('\n', line).at(-1) ?? '');
    throw new TextError(`bad syntax in ${shown}: ${fault.message}`, line);
  }

  const root = document.contents;
  refuseRepeatedKeys(root, [], lineAt);
  try {
    const value: unknown = document.toJS({ maxAliasCount: MAX_PORTS });
    return { root, value, lineOf: (key) => lineAt(offsetOf(root, key) ?? root?.range[0] ?? 0) };
  } catch (error) {
    const firstAlias = text.search(/\*\S|<<:/);
    throw new TextError(`bad alias: ${messageOf(error)}`, lineAt(Math.max(firstAlias, 0)));
  }
}

export function isEmptyNode(node: ParsedNode): boolean {
  return node.range[0] === node.range[1];
}

export function nameOf(key: ParsedNode): string {
  return isScalar(key) ? key.source : '';
}

/** Checks the depth while reading, before anything recurses into it. */
function* tokenize(text: string, lines: LineCounter): Generator<CST.Token> {
  const parser = new Parser(lines.addNewLine);
  lines.addNewLine(0);
  for (const lexeme of new Lexer().lex(text)) {
    yield* parser.next(lexeme);
    // The stack also holds the document and the scalar being read.
    if (parser.stack.length > MAX_NESTING + 2) {
      const { line } = lines.linePos(parser.offset);
      throw new TextError(`nesting is deeper than ${MAX_NESTING} levels`, line);
    }
  }
  yield* parser.end();
}

/** The library's own check takes quadratic time and does not name the key. */
function refuseRepeatedKeys(
  node: ParsedNode | null,
  path: Key,
  lineAt: (at: number) => number,
): void {
  if (!isMap(node)) return;
  const seen = new Set<string>();
  for (const pair of node.items) {
    const name = nameOf(pair.key);
    const key = [...path, name];
    if (seen.has(name)) {
      throw new TextError(`${formatKey(key)} is given twice`, lineAt(pair.key.range[0]), key);
    }
    seen.add(name);
    refuseRepeatedKeys(pair.value, key, lineAt);
  }
}

function offsetOf(node: ParsedNode | null, [name, ...rest]: Key): number | undefined {
  if (isSeq(node)) return node.items[Number(name)]?.range[0];
  if (!isMap(node)) return undefined;
  const pair = node.items.find(({ key }) => nameOf(key) === name);
  return pair && (offsetOf(pair.value, rest) ?? pair.key.range[0]);
}
