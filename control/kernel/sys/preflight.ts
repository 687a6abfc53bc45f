import { existsSync, readFileSync, statfsSync } from 'node:fs';
import { dirname } from 'node:path';
import { OperatorError } from '../../errors.js';

const BPF_FS_MAGIC = 0xcafe4a11;
const CAPABILITY_BITS = { CAP_NET_ADMIN: 12n, CAP_SYS_ADMIN: 21n, CAP_PERFMON: 38n, CAP_BPF: 39n };

type Capability = keyof typeof CAPABILITY_BITS;

export function requireCapabilities(...needed: Capability[]): void {
  const status = readFileSync('/proc/thread-self/status', 'utf8');
  const effective = BigInt(`0x${/^CapEff:\s*(\w+)/m.exec(status)?.[1] ?? 0}`);
  const has = (name: Capability): boolean => ((effective >> CAPABILITY_BITS[name]) & 1n) === 1n;
  // CAP_BPF and CAP_PERFMON were split from CAP_SYS_ADMIN, which still implies them.
  const missing = needed.filter(
    (name) => !has(name) && (name === 'CAP_NET_ADMIN' || !has('CAP_SYS_ADMIN')),
  );
  if (missing.length > 0) {
    throw new OperatorError(
      `ntptc lacks ${missing.join(', ')}; run it as root (with sudo), or grant those capabilities`,
    );
  }
}

/** Whether the path, or the place where it would be made, is in a BPF file system. */
export function isOnBpffs(path: string): boolean {
  return existsSync(path) ? statfsSync(path).type === BPF_FS_MAGIC : isOnBpffs(dirname(path));
}

export function requireBpffs(pinDir: string): void {
  if (isOnBpffs(pinDir)) return;
  throw new OperatorError(
    `${pinDir} is not on a BPF file system; mount one with "mount -t bpf bpf /sys/fs/bpf" ` +
      'and keep --pin-dir inside it ("ip netns exec" hides the mount, "nsenter --net" does not)',
  );
}
