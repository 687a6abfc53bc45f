import { resolve } from 'node:path';
import { InvalidArgumentError, Option } from 'commander';
import type { Address } from '../api/server.js';

export const INSTALLED_CONFIG = '/etc/ntptc/ntptc.yaml';
export const DEFAULT_PIN_DIR = '/sys/fs/bpf/ntptc';
const DEFAULT_LISTEN = '127.0.0.1:9123';

export function listenOption(description: string): Option {
  return new Option('--listen <host:port>', description)
    .argParser(parseAddress)
    .default(parseAddress(DEFAULT_LISTEN), DEFAULT_LISTEN);
}

export function pinDirOption(): Option {
  return new Option('--pin-dir <dir>', 'where programs and maps are pinned, on a bpffs')
    .argParser((path) => resolve(path))
    .default(DEFAULT_PIN_DIR);
}

export function urlOf({ host, port }: Address, tls = false): string {
  return `${tls ? 'https' : 'http'}://${host.includes(':') ? `[${host}]` : host}:${port}`;
}

function parseAddress(text: string): Address {
  const [, ipv6, other, port] = /^(?:\[([^\]]+)\]|([\w.-]+)):(\d{1,5})$/.exec(text.trim()) ?? [];
  const host = ipv6 ?? other;
  if (host && Number(port) <= 0xffff) return { host, port: Number(port) };
  throw new InvalidArgumentError(`Use HOST:PORT, such as ${DEFAULT_LISTEN} or [::1]:9123.`);
}
