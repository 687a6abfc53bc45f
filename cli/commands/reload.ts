import { lookup } from 'node:dns/promises';
import { InvalidArgumentError, Option, type Command } from 'commander';
import type { Address } from '../../api/server.js';
import { OperatorError } from '../../control/errors.js';
import { daemonReader, withDaemonAddress, type DaemonAddress } from '../client/daemon-client.js';
import { print } from '../output.js';

export function registerReload(program: Command): void {
  withDaemonAddress(program.command('reload'), 'the write token, needed from another machine')
    .description('make the daemon read its files again, and say whether it accepted them')
    .addOption(
      new Option('--pid <pid>', "the daemon's process, in place of its address")
        .argParser(parsePid)
        .conflicts(['listen', 'url', 'tokenFile', 'tlsCa']),
    )
    .action(async (options: DaemonAddress & { pid?: number }) => {
      if (options.tokenFile === undefined) await reloadWithoutToken(options);
      else await (await daemonReader(options, 'POST'))('/v1/reload');
      print('Reloaded.');
    });
}

function parsePid(text: string): number {
  if (/^[1-9]\d{0,9}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Use the process ID of "ntptc run".');
}

async function reloadWithoutToken(options: DaemonAddress & { pid?: number }): Promise<void> {
  const { reloadLocally } = await import('../daemon/reload-socket.js');
  const { pid, url, listen } = options;
  const address = url === undefined ? listen : addressOf(new URL(url));
  if (await reloadLocally(pid ? [pid] : await bindingsFor(address))) return;
  throw new OperatorError(
    pid
      ? `process ${pid} takes no reloads; check that it is "ntptc run", and restart it if ntptc has been upgraded`
      : `no daemon on this machine takes reloads for ${address.host} port ${address.port}; start ` +
          '"ntptc run", give its --listen address, or give --token-file for another machine',
  );
}

function addressOf({ hostname, port, protocol }: URL): Address {
  const defaultPort = protocol === 'https:' ? 443 : 80;
  return { host: hostname.replace(/^\[(.*)\]$/, '$1'), port: Number(port || defaultPort) };
}

/** The addresses to which a daemon on this machine may be bound, if it answers at this one. */
async function bindingsFor({ host, port }: Address): Promise<Address[]> {
  const hosts = (await lookup(host, { all: true }).catch(() => [])).map(({ address }) => address);
  if (hosts.some((it) => /^(127\.|::1$)/.test(it))) hosts.push('0.0.0.0', '::');
  return hosts.map((it) => ({ host: it, port }));
}
