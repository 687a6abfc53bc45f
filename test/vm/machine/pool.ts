import { EventEmitter, once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import type { PoolRunnerInitializer } from 'vitest/node';
import { decode, encode } from './channel.js';
import { bootGuest } from './guest.js';
import { koffiForArm64, type Machine } from './machines.js';

const WORKER = fileURLToPath(new URL('worker.js', import.meta.url));
const BOOT_TIMEOUT_MS = 300_000;
/** How the kernel begins a report of its own fault. */
const KERNEL_FAULT = /WARNING: CPU|BUG:|hw csum failure/;

function captures(): Record<string, string> {
  const folder = process.env.NTPTC_CAPTURES;
  return folder ? { [resolve(folder)]: folder } : {};
}

/**
 * A Vitest pool of one worker, in a guest. It boots here, because Vitest gives a worker less time
 * to start than a busy emulator needs.
 */
export async function guestPool(root: string, machine: Machine): Promise<PoolRunnerInitializer> {
  mkdirSync(join(root, 'build'), { recursive: true });
  const folder = mkdtempSync(join(root, 'build/vm-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  const consoleLog = () => readFileSync(join(folder, 'console.log'), { flag: 'a+' }).toString();

  // The shell stays as process 1, to reap orphans.
  const command = [
    '/bin/sh',
    '-c',
    '"$@"; echo "exit status $?"',
    'sh',
    machine.node,
    WORKER,
    root,
  ];
  const shared =
    machine.architecture === 'arm64'
      ? {
          [root]: root,
          [join(root, 'node_modules/@koromix/koffi-linux-arm64')]: koffiForArm64(),
          ...captures(),
        }
      : {};
  const qemu = bootGuest(machine, { folder, command, shared });
  const events = new EventEmitter();
  let stopping = false;
  qemu.stderr.pipe(process.stderr);
  qemu.stdin.on('error', () => undefined); // 'close' tells why.
  createInterface(qemu.stdout).on('line', (line) => events.emit('message', decode(line)));
  qemu.on('close', () => {
    if (!stopping) events.emit('error', new Error(`the guest stopped:\n${consoleLog()}`));
  });

  const bootLimit = setTimeout(() => qemu.kill('SIGKILL'), BOOT_TIMEOUT_MS);
  await once(events, 'message').finally(() => clearTimeout(bootLimit));

  async function stop(): Promise<void> {
    stopping = true;
    if (qemu.kill('SIGKILL')) await once(qemu, 'close');
    if (!KERNEL_FAULT.test(consoleLog())) return;
    console.error(`The guest's kernel reported a fault:\n${consoleLog()}`);
    process.exitCode = 1;
  }

  return {
    name: 'qemu',
    createPoolWorker: () => ({
      name: 'qemu',
      on: (event, listener) => void events.on(event, listener),
      off: (event, listener) => void events.off(event, listener),
      send: (message) => void qemu.stdin.write(encode(message)),
      deserialize: (message) => message,
      start: async () => undefined,
      stop,
    }),
  };
}
