import { join } from 'node:path';
import { BpfObject } from './bpf/object.js';
import { OperatorError } from './errors.js';
import { Devices, framingOf } from './kernel/sys/devices.js';
import { requireCapabilities } from './kernel/sys/preflight.js';
import { attachWhileRunning } from './kernel/sys/transient-hook.js';
import { packageRoot } from './package-root.js';

/** The RFC 7821 timestamping engine, at work on one interface. */
export interface LateStamp {
  /** How many packets it has stamped. */
  stamped(): bigint;
  close(): Promise<void>;
}

/** Stamps what the sockets with these cookies send by the interface, as it leaves. */
export async function attachLateStamp(
  interfaceName: string,
  socketCookies: readonly bigint[],
): Promise<LateStamp> {
  requireCapabilities('CAP_NET_ADMIN', 'CAP_BPF', 'CAP_PERFMON');
  const devices = await Devices.read();
  const device = devices.named(interfaceName);
  if (!device || framingOf(device) === 'other') {
    throw new OperatorError(
      `${interfaceName}: there is no such Ethernet or IP interface; "ip link" lists the names`,
    );
  }
  const object = BpfObject.open(join(packageRoot, 'dist/bpf/late-stamp.bpf.o'));
  try {
    const sockets = object.load().map('sockets');
    const keys = socketCookies.map((cookie) => Buffer.from(BigUint64Array.of(cookie).buffer));
    for (const key of keys) sockets.set(key, Buffer.alloc(sockets.valueSize));
    const program = object.program(framingOf(device) === 'ip' ? 'late_stamp_l3' : 'late_stamp');
    const detach = await attachWhileRunning(devices, device.ifindex, program);
    let closing: Promise<void> | undefined;
    return {
      stamped: () => keys.reduce((sum, key) => sum + (sockets.sum(key)?.[0] ?? 0n), 0n),
      close: () => (closing ??= detach().finally(() => object.close())),
    };
  } catch (error) {
    object.close();
    throw error;
  }
}
