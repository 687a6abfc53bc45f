#!/usr/bin/env node
import { Command } from 'commander';
import { messageOf } from '../control/errors.js';
import { version } from '../control/version.js';
import { registerCheck } from './check.js';
import { registerClients } from './clients.js';
import { registerDemo } from './demo.js';
import { registerDetach } from './detach.js';
import { registerDoctor } from './doctor.js';
import { exitStatusOf, lastingFaultStatus } from './exit-status.js';
import { log } from './output.js';
import { registerProbe } from './probe.js';
import { registerRespond } from './respond.js';
import { registerRun } from './run.js';
import { registerSetup } from './setup.js';
import { registerStatus } from './status.js';

const program = new Command('ntptc')
  .description('A software transparent clock: takes queueing delay out of NTP.')
  .version(version)
  .exitOverride(({ exitCode }) => process.exit(exitCode && lastingFaultStatus()));

// The packaged runtime is started through its own dynamic loader, which Node takes for itself.
if (process.env.NTPTC_EXEC_PATH) process.execPath = process.env.NTPTC_EXEC_PATH;

// Each command imports its heavy modules when it runs, so the others start quickly.
for (const register of [
  registerSetup,
  registerRun,
  registerStatus,
  registerClients,
  registerCheck,
  registerDoctor,
  registerDetach,
  registerDemo,
  registerProbe,
  registerRespond,
]) {
  register(program);
}

// A reader that has gone, such as `head` or a dead logger, must not take the daemon with it.
for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code !== 'EPIPE') process.exitCode = 1;
  });
}

try {
  await program.parseAsync();
} catch (error) {
  log.error(messageOf(error));
  process.exitCode = exitStatusOf(error);
}
