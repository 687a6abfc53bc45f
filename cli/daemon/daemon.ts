import { buildApp } from '../../api/app.js';
import type { Access } from '../../api/auth.js';
import { listen, type Address, type Listener } from '../../api/server.js';
import { finishOverwrite } from '../../control/config/atomic-file.js';
import { doubtsAboutNames } from '../../control/config/doubts.js';
import { ConfigFile } from '../../control/config/file.js';
import { resolveConfig, type Resolved } from '../../control/config/resolve.js';
import { ConfigStore } from '../../control/config/store.js';
import { OperatorError } from '../../control/errors.js';
import { openClock } from '../../control/kernel/index.js';
import { urlOf } from '../options.js';
import { log } from '../output.js';
import { serveReloads } from './reload-socket.js';
import { Reloader, type Reloadables } from './reloader.js';
import { notifySystemd } from './systemd.js';
import { loadCertificate, type TlsOptions } from './tls.js';
import { loadTokens, type TokenOptions } from './token.js';

export interface DaemonOptions extends TlsOptions, TokenOptions {
  readonly config?: string;
  readonly port?: readonly string[];
  readonly listen: Address;
  readonly pinDir: string;
  readonly insecure?: boolean;
  readonly detachOnExit: boolean;
}

export interface Signals {
  readonly stopped: Promise<void>;
  onReload(reload: () => void): void;
}

/** Runs until `stopped` resolves. All that can fail without the kernel is tried first. */
export async function runDaemon(options: DaemonOptions, signals: Signals): Promise<void> {
  if (options.config !== undefined) await finishOverwrite(options.config);
  const file = options.config === undefined ? undefined : await ConfigFile.read(options.config);
  const initial = file?.resolve() ?? resolvePorts(options.port);
  doubtsAboutNames(initial.settings).forEach(log.warn);
  const cleanups: (() => Promise<void>)[] = [];
  const certificate = await loadCertificate(options);
  const listener = await listen(options.listen, certificate);
  try {
    if (!certificate && !listener.loopback) allowPlainHttp(options);
    const access = { tokens: await loadTokens(options), openReads: listener.loopback };
    const clock = await openClock({ pinDir: options.pinDir, log });
    // A start that fails changes nothing, so it leaves an earlier run's programs where they are.
    let detach = false;
    cleanups.unshift(() => clock.close({ detach }));
    const store = await ConfigStore.open(clock, initial, { file, audit: log.info });
    detach = options.detachOnExit;
    if (!file) log.info('there is no --config file, so changes through the API last until exit');
    cleanups.unshift(() => store.settled());
    const reload = new Reloader(reloadables(options, store, access, listener));
    cleanups.unshift(() => reload.close());
    const app = await buildApp({ clock, store, reload, access, log });
    for (const name of [process.pid, listener.address]) {
      await serveReloads(name, () => reload.request('ntptc reload'));
    }
    listener.serve((request, response) => app.routing(request, response));
    log.info(`listening on ${urlOf(listener.address, certificate !== undefined)}`);
    signals.onReload(() => void reload.request('SIGHUP'));
    notifySystemd('READY=1');
    await signals.stopped;
  } finally {
    await listener.close();
    for (const cleanup of cleanups) await cleanup();
  }
  log.info(
    options.detachOnExit
      ? 'detached'
      : 'stopped; ports that are attached go on correcting until "ntptc detach"',
  );
}

function resolvePorts(names: readonly string[] | undefined): Resolved {
  if (!names) throw new OperatorError('name the ports with --config FILE or --port NAME…');
  return resolveConfig({ version: 1, ports: Object.fromEntries(names.map((name) => [name, {}])) });
}

function allowPlainHttp({ listen: address, insecure }: DaemonOptions): void {
  if (!insecure) {
    throw new OperatorError(
      `${address.host} is beyond loopback, where others could overhear the token; ` +
        'give --tls-cert and --tls-key, or --insecure on a network that you trust',
    );
  }
  log.warn('the API is plain HTTP beyond loopback: others can overhear its tokens');
}

function reloadables(
  options: DaemonOptions,
  store: ConfigStore,
  access: Access,
  listener: Listener,
): Reloadables {
  const parts = new Map<string, (author: string) => Promise<unknown>>();
  if (options.config !== undefined) parts.set('configuration', (author) => store.reload(author));
  parts.set('tokens', async () => (access.tokens = await loadTokens(options)));
  if (options.tlsCert !== undefined) {
    parts.set('certificate', async () => {
      const certificate = await loadCertificate(options);
      if (certificate) listener.replaceCertificate(certificate);
    });
  }
  return parts;
}
