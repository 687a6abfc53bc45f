// Whether devices steer received packets to other CPUs (RPS or RFS). Only sysfs tells, and a sysfs
// shows the network namespace in which it was mounted. After `nsenter --net`, that is not ours.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { withFd } from '../../bpf/descriptors.js';
import { systemCall, SystemError } from '../../../ffi/libc.js';
import type { Device } from './devices.js';

/** The same on every architecture. glibc has wrappers only from version 2.36. */
const SYS = { fsopen: 430, fsconfig: 431, fsmount: 432 };
const CLOEXEC = 1;
const FSCONFIG_CMD_CREATE = 6;
const MOUNT_ATTR_RDONLY = 1;

const fsopen = systemCall<[number, string, number]>('long syscall(long, const char *, long)');
const syscall = systemCall<[number, number, number, number, number, number]>(
  'long syscall(long, long, long, long, long, long)',
);

/** Whether any of the devices has RPS or RFS on. Undefined if no sysfs shows them. */
export function usesRps(devices: readonly Device[]): boolean | undefined {
  return readRps('/sys', devices) ?? withPrivateSysfs((root) => readRps(root, devices));
}

export function readRps(sysfs: string, devices: readonly Device[]): boolean | undefined {
  return readEach(sysfs, devices, (queues) => receiveQueuesIn(queues).some(isSteered))?.includes(
    true,
  );
}

/**
 * Whether packets that software hands to `port` stay on the CPU that hands them over, while it or a
 * device of its `stack` receives on several CPUs. Such packets count as those of the first queue.
 */
export function spreadsWithoutRps(port: Device, stack: readonly Device[]): boolean {
  const readFrom = (sysfs: string): boolean | undefined => {
    const counts = readEach(sysfs, stack, (queues) => receiveQueuesIn(queues).length);
    const [hasRps] = readEach(sysfs, [port], (queues) => isSteered(join(queues, 'rx-0'))) ?? [];
    return counts && counts.some((it) => it > 1) && !hasRps;
  };
  return readFrom('/sys') ?? withPrivateSysfs(readFrom) ?? false;
}

/** Undefined if this sysfs lacks one of the devices, or has another device under its name. */
function readEach<T>(
  sysfs: string,
  devices: readonly Device[],
  readQueues: (folder: string) => T,
): T[] | undefined {
  try {
    const folderOf = ({ ifname }: Device): string => join(sysfs, 'class/net', ifname);
    if (!devices.every((it) => isSameDevice(folderOf(it), it))) return undefined;
    return devices.map((it) => readQueues(join(folderOf(it), 'queues')));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).syscall) return undefined;
    throw error;
  }
}

const read = (...path: string[]): string => readFileSync(join(...path), 'utf8').trim();

/** Names and indexes repeat between namespaces, so an Ethernet address must match too. */
function isSameDevice(folder: string, { ifindex, link_type, address }: Device): boolean {
  if (Number(read(folder, 'ifindex')) !== ifindex) return false;
  return link_type !== 'ether' || read(folder, 'address') === address;
}

const receiveQueuesIn = (queues: string): string[] =>
  readdirSync(queues)
    .filter((it) => it.startsWith('rx-'))
    .map((it) => join(queues, it));

/** A kernel without CONFIG_RPS has neither file. */
function isSteered(queue: string): boolean {
  return ['rps_cpus', 'rps_flow_cnt']
    .map((file) => join(queue, file))
    .some((file) => existsSync(file) && /[1-9a-f]/.test(read(file)));
}

/**
 * Lends a read-only sysfs of this thread's network namespace. It is attached to no directory, so
 * no other process sees it, and it ends with its descriptor. Undefined without CAP_SYS_ADMIN.
 */
function withPrivateSysfs<T>(use: (root: string) => T): T | undefined {
  let mount: number;
  try {
    mount = withFd(fsopen(SYS.fsopen, 'sysfs', CLOEXEC), (context) => {
      syscall(SYS.fsconfig, context, FSCONFIG_CMD_CREATE, 0, 0, 0);
      return syscall(SYS.fsmount, context, CLOEXEC, MOUNT_ATTR_RDONLY, 0, 0);
    });
  } catch (error) {
    if (error instanceof SystemError) return undefined;
    throw error;
  }
  return withFd(mount, () => use(`/proc/self/fd/${mount}`));
}
