import { buildApp } from '../api/app.js';
import { listen, type Address } from '../api/server.js';
import { ConfigFile } from '../control/config/file.js';
import { resolveConfig, type Resolved } from '../control/config/resolve.js';
import { ConfigStore } from '../control/config/store.js';
import { OperatorError } from '../control/errors.js';
import { openClock } from '../control/kernel/index.js';
import { urlOf } from './options.js';
import { log } from './output.js';
import { loadToken } from './token.js';

export interface DaemonOptions {
  readonly config?: string;
  readonly port?: readonly string[];
  readonly listen: Address;
  readonly pinDir: string;
  readonly tokenFile: string;
  readonly detachOnExit: boolean;
}

/** Runs until `stopped` resolves. All that can fail without the kernel is tried first. */
export async function runDaemon(options: DaemonOptions, stopped: Promise<void>): Promise<void> {
  const file = options.config === undefined ? undefined : await ConfigFile.read(options.config);
  const initial = file?.resolve() ?? resolvePorts(options.port);
  const cleanups: (() => Promise<void>)[] = [];
  const listener = await listen(options.listen);
  try {
    const token = await loadToken(options.tokenFile);
    const clock = await openClock({ pinDir: options.pinDir, log });
    // A start that fails changes nothing, so it leaves an earlier run's programs where they are.
    let detach = false;
    cleanups.unshift(() => clock.close({ detach }));
    const store = await ConfigStore.open(clock, initial, file);
    detach = options.detachOnExit;
    if (!file) log.info('there is no --config file, so changes through the API last until exit');
    cleanups.unshift(() => store.settled());
    const app = await buildApp({ clock, store, token, log });
    listener.serve((request, response) => app.routing(request, response));
    announce(listener.address);
    await stopped;
  } finally {
    await listener.close();
    for (const cleanup of cleanups) await cleanup();
  }
  log.info(options.detachOnExit ? 'detached' : 'stopped; corrections go on until "ntptc detach"');
}

function resolvePorts(names: readonly string[] | undefined): Resolved {
  if (!names) throw new OperatorError('name the ports with --config FILE or --port NAME…');
  return resolveConfig({ version: 1, ports: Object.fromEntries(names.map((name) => [name, {}])) });
}

function announce(address: Address): void {
  if (!/^(::1$|(::ffff:)?127\.)/.test(address.host)) {
    log.warn('the API is plain HTTP beyond loopback: others can read it, and overhear the token');
  }
  log.info(`listening on ${urlOf(address)}`);
}
