import { readlinkSync } from 'node:fs';
import { afterEach, expect, it } from 'vitest';
import { builtFile, Lab, routed } from '../../lab/index.js';
import { leftoversOf } from './leftovers.js';

const lab = new Lab();
afterEach(() => lab.close());
const currentNamespace = () => readlinkSync('/proc/thread-self/ns/net');

it('removes all it made, even when one step of the clean-up fails', async () => {
  const home = currentNamespace();
  const { router } = routed(lab);
  const child = router.ns.spawn('sleep', '60');
  router.ns.run('mkdir', `${lab.bpffs}/pins`);
  router.ns.stay();
  lab.defer(() => router.ns.run('false'));
  expect(leftoversOf(process.pid)).not.toEqual([]);

  expect(() => lab.close()).toThrow(/clean-up failed/);
  expect(leftoversOf(process.pid)).toEqual([]);
  expect(await child.exited).toBeNull();
  expect(currentNamespace()).toBe(home);
});

it('leaves a namespace again when the function that entered it throws', () => {
  const home = currentNamespace();
  const ns = lab.namespace('visited');
  expect(ns.enter(currentNamespace)).not.toBe(home);
  expect(() => ns.enter(() => ns.ip('link set absent0 up'))).toThrow(/absent0/);
  expect(currentNamespace()).toBe(home);
});

it.each([
  ['SIGTERM', `process.kill(process.pid, 'SIGTERM')`, 143],
  ['an uncaught exception', `throw new Error('unexpected')`, 1],
])('cleans up after %s', async (_, ending, status) => {
  const source = `
    const { Lab } = await import(${JSON.stringify(builtFile('lab/lab.js'))});
    const lab = new Lab();
    lab.namespace('doomed').spawn('tail', '-f', '/dev/null', lab.bpffs);
    console.log('built');
    ${ending}`;
  const child = lab.spawn(process.execPath, '--input-type=module', '-e', source);
  expect(await child.exited).toBe(status);
  expect(child.output).toContain('built');
  expect(leftoversOf(child.pid)).toEqual([]);
});
