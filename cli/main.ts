#!/usr/bin/env node
import { Command } from 'commander';
import { messageOf } from '../control/errors.js';
import { version } from '../control/version.js';
import { registerCheck } from './commands/check.js';
import { registerClients } from './commands/clients.js';
import { registerDemo } from './commands/demo.js';
import { registerDetach } from './commands/detach.js';
import { registerDoctor } from './commands/doctor.js';
import { exitStatusOf, lastingFaultStatus } from './exit-status.js';
import { log } from './output.js';
import { registerPlan } from './commands/plan.js';
import { registerProbe } from './commands/probe.js';
import { registerReload } from './commands/reload.js';
import { registerRespond } from './commands/respond.js';
import { registerRun } from './commands/run.js';
import { registerSetup } from './commands/setup.js';
import { registerStatus } from './commands/status.js';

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
  registerReload,
  registerCheck,
  registerPlan,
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
