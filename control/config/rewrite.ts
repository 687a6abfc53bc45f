import { isDeepStrictEqual } from 'node:util';
import { isCollection, isMap, isPair, isScalar, stringify } from 'yaml';
import type { Pair, ParsedNode, YAMLMap } from 'yaml';
import { ConflictError } from './errors.js';
import type { Config } from './schema.js';
import { fillEmptySections, isMapping, own, type Mapping } from './shape.js';
import { isEmptyNode, nameOf, parseSyntax } from './syntax.js';
import { TextError } from './text.js';

type Entry = Pair<ParsedNode, ParsedNode | null>;

/** Editing a YAML anchor also changes its aliases. A further pass gives those their own values. */
const MAX_PASSES = 4;

/** `compat` quotes names such as `no` and `<<`, which mean something else to some readers. */
const PRINTING = { compat: 'yaml-1.1', lineWidth: 0, aliasDuplicateObjects: false };

/**
 * Changes `text` so that it reads as `config`. Printing the syntax tree again would respace the
 * whole file, so only the spans that differ are replaced, and the result is parsed as a check.
 */
export function rewrite(text: string, config: Config): string {
  if (isJson(text)) return `${JSON.stringify(config, null, /^[ \t]+(?=")/m.exec(text)?.[0])}\n`;
  let result = text.endsWith('\n') ? text : `${text}\n`;
  try {
    for (let pass = 0; pass < MAX_PASSES; pass++) {
      const { root, value } = parseSyntax(result);
      const current = fillEmptySections(value);
      if (isDeepStrictEqual(current, config)) return result;
      if (!isMap(root) || !isMapping(current)) break;
      result = new Editor(result).edit(root, current, config);
    }
  } catch (error) {
    if (!(error instanceof TextError)) throw error;
  }
  throw new ConflictError(
    'this change cannot be written without breaking the anchors or layout of the ' +
      'configuration file; make it in the file and restart ntptc',
  );
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

/** Printed inside a list, so that a string is quoted as it must be between brackets. */
export function inline(value: unknown): string {
  return stringify([value], { ...PRINTING, collectionStyle: 'flow' })
    .trim()
    .slice(1, -1)
    .trim();
}

/** Where a node's last value ends. Its own range may take in the comments that follow. */
function endOf(node: ParsedNode | Entry): number {
  if (isPair(node))
    return node.value && !isEmptyNode(node.value) ? endOf(node.value) : endOf(node.key);
  const last = isCollection(node) && !node.flow ? node.items.at(-1) : undefined;
  return last ? endOf(last) : node.range[1];
}

class Editor {
  private readonly splices: { start: number; end: number; text: string }[] = [];
  private readonly indent: number;

  constructor(private readonly text: string) {
    this.indent = /^ +(?=[^\s#])/m.exec(text)?.[0].length ?? 2;
  }

  edit(root: YAMLMap.Parsed, from: Mapping, to: Mapping): string {
    this.editMap(root, from, to);
    let result = '';
    let position = 0;
    for (const splice of this.splices.toSorted((a, b) => a.start - b.start)) {
      result += this.text.slice(position, splice.start) + splice.text;
      position = splice.end;
    }
    return result + this.text.slice(position);
  }

  private editMap(map: YAMLMap.Parsed, from: Mapping, to: Mapping): void {
    const last = map.items.at(-1);
    if (!last || (map.flow && Object.keys(from).some((name) => !Object.hasOwn(to, name)))) {
      this.replace(map.range[0], map.range[1], inline(to));
      return;
    }
    const written = new Set<string>();
    for (const entry of map.items) {
      const name = nameOf(entry.key);
      written.add(name);
      if (isDeepStrictEqual(own(from, name), own(to, name))) continue;
      if (Object.hasOwn(to, name)) this.editEntry(entry, from[name], to[name], map.flow);
      else this.replace(this.lineStart(entry.key.range[0]), this.nextLine(endOf(entry)), '');
    }
    const added = Object.entries(to).filter(
      ([name, value]) => !written.has(name) && !isDeepStrictEqual(own(from, name), value),
    );
    if (added.length === 0) return;
    const entries = Object.fromEntries(added);
    if (map.flow) this.replace(endOf(last), endOf(last), `,${inline(entries).slice(1, -2)}`);
    else this.insertBelow(last, entries, 0);
  }

  private editEntry(entry: Entry, from: unknown, to: unknown, inFlow = false): void {
    const node = entry.value;
    const afterColon = this.text.indexOf(':', entry.key.range[1]) + 1;
    if (isMap(node) && isMapping(from) && isMapping(to)) {
      this.editMap(node, from, to);
    } else if (!node) {
      this.replace(endOf(entry), endOf(entry), `: ${inline(to)}`);
    } else if (isEmptyNode(node)) {
      if (isMapping(to) && !inFlow) this.insertBelow(entry, to, this.indent);
      else this.replace(afterColon, afterColon, ` ${inline(to)}`);
    } else if (isScalar(node) && node.format === 'HEX' && typeof to === 'number') {
      this.replace(node.range[0], node.range[1], `0x${to.toString(16).toUpperCase()}`);
    } else if (isCollection(node) && !node.flow) {
      // A block list can have the same indentation as its key. An inline value in that place would
      // be invalid, so it goes on the key's line.
      this.replace(afterColon, afterColon, ` ${inline(to)}`);
      this.replace(this.lineStart(node.range[0]), this.nextLine(endOf(node)), '');
    } else {
      this.replace(node.range[0], endOf(node), inline(to));
    }
  }

  private insertBelow(entry: Entry, entries: Mapping, deeper: number): void {
    const column = entry.key.range[0] - this.lineStart(entry.key.range[0]) + deeper;
    const lines = stringify(entries, { ...PRINTING, indent: this.indent });
    const at = this.nextLine(endOf(entry));
    this.replace(at, at, lines.replace(/^(?=.)/gm, ' '.repeat(column)));
  }

  private replace(start: number, end: number, text: string): void {
    this.splices.push({ start, end, text });
  }

  private lineStart(offset: number): number {
    return this.text.slice(0, offset).lastIndexOf('\n') + 1;
  }

  private nextLine(end: number): number {
    return this.text.indexOf('\n', end - 1) + 1;
  }
}
