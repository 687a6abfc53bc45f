import { existsSync, readFileSync, readlinkSync } from 'node:fs';
import { hostname } from 'node:os';

const MACHINE_ID = '/etc/machine-id';

/** Tells this router from any other, including other network namespaces of the same machine. */
export function routerIdentity(): string {
  const machine = existsSync(MACHINE_ID) ? readFileSync(MACHINE_ID, 'utf8').trim() : '';
  return `${machine || hostname()} ${readlinkSync('/proc/thread-self/ns/net')}`;
}
