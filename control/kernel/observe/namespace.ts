// A BPF file system is shared between network namespaces, but ifindexes are not. Seen from another
// namespace, all of a pin directory's links look stale, and would be removed.
import { mkdirSync, readFileSync, readlinkSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { readLink, tcxPrograms } from '../../bpf/links.js';
import { OperatorError } from '../../errors.js';
import { entriesOf, type Owner } from '../parts/owner.js';

const thisNamespace = (): string => String(statSync('/proc/thread-self/ns/net').ino);

/** A path for nsenter, if a mount or a process keeps the namespace with this inode alive. */
function pathOf(inode: string): string | undefined {
  const name = `net:[${inode}]`;
  const mounts = readFileSync('/proc/self/mountinfo', 'utf8').split('\n');
  const mount = mounts.map((line) => line.split(' ')).find(([, , , root]) => root === name);
  const leadsThere = (path: string): boolean => {
    try {
      return readlinkSync(path) === name;
    } catch {
      return false;
    }
  };
  const processes = entriesOf('/proc').filter((entry) => /^\d+$/.test(entry));
  return mount?.[4] ?? processes.map((pid) => `/proc/${pid}/ns/net`).find(leadsThere);
}

/** Whether there are tcx links that are attached to a device, and none of them to one here. */
function linksAreElsewhere(owner: Owner): boolean {
  const attached = owner
    .pinnedLinks()
    .filter(({ hook }) => hook === 'ingress')
    .map(({ path }) => readLink(path))
    .filter(({ ifindex }) => ifindex !== 0);
  const isHere = attached.some(({ ifindex, programId }) =>
    tcxPrograms(ifindex, 'ingress').includes(programId),
  );
  return attached.length > 0 && !isHere;
}

/** Throws if the pins serve another network namespace, which still exists. */
export function requireOwnNamespace(owner: Owner): void {
  // Version 0.1 recorded none.
  const [recorded] = entriesOf(owner.namespaceDir);
  if (recorded === thisNamespace()) return;
  const path = recorded && pathOf(recorded);
  if (!path && !linksAreElsewhere(owner)) return;
  throw new OperatorError(
    `${owner.pinDir} belongs to an ntptc in another network namespace; ` +
      `run this there${path ? `, with "nsenter --net=${path}"` : ''}, or give another --pin-dir`,
  );
}

export function recordNamespace({ namespaceDir }: Owner): void {
  if (entriesOf(namespaceDir).join() === thisNamespace()) return;
  rmSync(namespaceDir, { recursive: true, force: true });
  mkdirSync(join(namespaceDir, thisNamespace()), { recursive: true });
}
