import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { runCommand } from '../../lab/command.js';
import { NTPTC } from '../../lab/index.js';

const help = (...command) => runCommand(process.execPath, [NTPTC, ...command, '--help']);
const captures = (text, pattern) => [...text.matchAll(pattern)].map(([, found]) => found);

it('has a section for each command, with exactly its flags', () => {
  const page = readFileSync('deploy/ntptc.8', 'utf8').replaceAll('\\-', '-');
  const sections = page.split(/^\.SS /m).slice(1);
  const documented = sections.map((text) => [/\w+/.exec(text)[0], captures(text, /^\.B (-.*)/gm)]);
  const commands = captures(help(), /^ {2}(?!help)(\w+)/gm);
  const actual = commands.map((name) => [name, captures(help(name), /^ {2}(?!-h,)(-.*?) {2}/gm)]);
  expect(commands).toContain('run');
  expect(Object.fromEntries(documented)).toEqual(Object.fromEntries(actual));
});
