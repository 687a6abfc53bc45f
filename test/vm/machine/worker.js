// Vitest's worker in the guest. The host compiles the tests and reports, at its own speed.
import { Buffer } from 'node:buffer';
import { createReadStream, openSync, readdirSync, writeSync } from 'node:fs';
import process from 'node:process';
import { createInterface } from 'node:readline';
import { init, runBaseTests, setupEnvironment } from 'vitest/worker';
import { decode, encode } from './channel.js';

process.chdir(process.argv[2]);
const port = openSync(`/dev/${readdirSync('/sys/class/virtio-ports')[0]}`, 'r+');
const lines = createInterface(createReadStream('', { fd: port }));

function post(message) {
  const bytes = Buffer.from(encode(message));
  for (let sent = 0; sent < bytes.length;) sent += writeSync(port, bytes, sent);
}

lines.on('line', (line) => lines.emit('message', decode(line)));
init({
  post,
  on: (listener) => lines.on('message', listener),
  off: (listener) => lines.off('message', listener),
  runTests: (state, traces) => runBaseTests('run', state, traces),
  collectTests: (state, traces) => runBaseTests('collect', state, traces),
  setup: setupEnvironment,
});
post('ready');
