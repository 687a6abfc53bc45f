import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { stageFile } from '../../../control/config/atomic-file.js';
import type { Snapshot } from '../../../control/config/store.js';
import { openStore, SAMPLE, tempFile } from './fixtures.js';

const addPort =
  (name: string) =>
  ({ config }: Snapshot) => ({ ...config, ports: { ...config.ports, [name]: {} } });

test('simultaneous changes all reach the clock and the file', async () => {
  const path = tempFile(SAMPLE);
  const { store, clock } = await openStore(path);
  await Promise.all(['a', 'b', 'c'].map((name) => store.update(addPort(name), 'me')));
  expect([...clock.settings.ports.keys()].slice(3)).toEqual(['a', 'b', 'c']);
  expect((await openStore(path)).store.current).toEqual(store.current);
});

test('a write keeps the mode, owner, symbolic link, encoding and line ends', async () => {
  const windows = (text: string) =>
    Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le');
  const path = tempFile(windows(SAMPLE));
  fs.chownSync(path, 12, 34);
  fs.chmodSync(path, 0o640);
  fs.symlinkSync(path, `${path}.link`);
  const { store } = await openStore(`${path}.link`);
  await store.update(({ config }) => ({ ...config, maxCorrection: '2s' }), 'me');
  expect(fs.readFileSync(path)).toEqual(windows(SAMPLE.replace('1s', '2s')));
  expect(fs.statSync(path)).toMatchObject({ mode: 0o100640, uid: 12, gid: 34 });
  expect(fs.readlinkSync(`${path}.link`)).toBe(path);
});

test('a change that the clock refuses leaves no trace, and the next one works', async () => {
  const path = tempFile(SAMPLE);
  const { store } = await openStore(path);
  await expect(store.update(addPort('missing0'), 'me')).rejects.toThrow('no such interface');
  expect(fs.readFileSync(path, 'utf8')).toBe(SAMPLE);
  expect(fs.readdirSync(dirname(path))).toEqual(['ntptc.yaml']);
  expect((await store.update(addPort('a'), 'me')).settings.ports.size).toBe(4);
});

test('a refusal at start-up names the line', async () => {
  const path = tempFile('ports:\n  missing0:\n');
  await expect(openStore(path)).rejects.toThrow(`${path}:2: missing0: no such interface`);
});

test('a full disk changes nothing', async () => {
  const folder = dirname(tempFile(''));
  execFileSync('mount', ['-t', 'tmpfs', '-o', 'nr_blocks=1', 'tmpfs', folder]);
  onTestFinished(() => void execFileSync('umount', [folder]));
  const path = join(folder, 'ntptc.yaml');
  fs.writeFileSync(path, SAMPLE);
  const { store, clock } = await openStore(path);
  await expect(store.update(addPort('a'), 'me')).rejects.toThrow(
    `cannot write ${path}: no space left`,
  );
  expect(clock.applied).toHaveLength(1);
  expect(fs.readdirSync(folder)).toEqual(['ntptc.yaml']);
});

test.each(['before', 'during'])('a hand edit made %s a change is kept', async (when) => {
  const path = tempFile(SAMPLE);
  const { store, clock } = await openStore(path);
  const handEdit = () => fs.writeFileSync(path, 'ports: {}\n');
  if (when === 'before') handEdit();
  else clock.duringApply = handEdit;
  await expect(store.update(addPort('a'), 'me')).rejects.toThrow('was edited after ntptc read it');
  expect(fs.readFileSync(path, 'utf8')).toBe('ports: {}\n');
  expect(clock.settings).toEqual(clock.applied[0]);
  expect(store.current.settings).toEqual(clock.settings);
});

test('copies that a killed daemon staged are removed, and no other file', async () => {
  const path = tempFile(SAMPLE);
  const others = ['.ntptc.yaml.swp', '.other.yaml.ntptc-0123456789ab'];
  for (const name of others) fs.writeFileSync(join(dirname(path), name), '');
  await stageFile(path, Buffer.from('first'));
  await stageFile(path, Buffer.from('second'));
  expect(fs.readdirSync(dirname(path))).toHaveLength(4);
  await openStore(path);
  expect(fs.readdirSync(dirname(path))).toEqual([...others, 'ntptc.yaml']);
});

test('a reload that the clock refuses names the line and keeps what runs', async () => {
  const path = tempFile(SAMPLE);
  const { store, logged } = await openStore(path);
  const before = store.current;
  fs.writeFileSync(path, 'ports:\n  missing0:\n');
  await expect(store.reload('me')).rejects.toThrow(`${path}:2: missing0`);
  expect(store.current).toBe(before);
  expect(logged).toEqual([]);
});
