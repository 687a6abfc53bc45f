import { unlinkSync } from 'node:fs';
import { infoOf, openPin, pin, withFd } from './descriptors.js';
import { checked, failedWith } from './libbpf.js';

export type Direction = 'ingress' | 'egress';
export type Hook = Direction | 'xdp';

/** `enum bpf_attach_type`: BPF_TCX_INGRESS, BPF_TCX_EGRESS and BPF_XDP. */
const ATTACH_TYPE = { ingress: 46, egress: 47, xdp: 37 };
/** `enum bpf_tc_attach_point`. */
const ATTACH_POINT = { ingress: 1, egress: 2 };
const BPF_F_BEFORE = 1 << 3;
const BPF_TC_F_REPLACE = 1;
const BPF_MPROG_MAX = 64;
const LOOPBACK_IFINDEX = 1;
export const XDP_FLAGS_DRV_MODE = 1 << 2;

const linkCreate = checked<[number, number, number, Uint32Array]>(
  'int bpf_link_create(int program, int target, int type, const void *options)',
);
const linkUpdate = checked<[number, number, null]>(
  'int bpf_link_update(int link, int program, const void *options)',
);
const linkDetach = checked<[number]>('int bpf_link_detach(int link)');
const openProgram = checked<[number]>('int bpf_prog_get_fd_by_id(uint32_t id)');
const query = checked<[number, number, number, null, Uint32Array, Uint32Array]>(
  'int bpf_prog_query(int target, int type, uint32_t flags, void *modes, void *ids, void *count)',
);
const tcAttach = checked<[Uint32Array, Uint32Array]>(
  'int bpf_tc_attach(const void *hook, void *options)',
);

/** One of libbpf's option structs: its size as a 64-bit size_t, then 32-bit members. */
function options(...members: number[]): Uint32Array {
  const words = new Uint32Array(2 + members.length + (members.length % 2));
  words.set([words.byteLength, 0, ...members]);
  return words;
}

export function programIdOf(programFd: number): number {
  return infoOf(programFd, 2)[1] ?? 0;
}

/** Undefined if the program has gone, or without CAP_SYS_ADMIN, which a lookup by ID takes. */
export function programNameOf(programId: number): string | undefined {
  try {
    const info = withFd(openProgram(programId), (fd) => infoOf(fd, 20));
    return Buffer.from(info.buffer, 64, 16).toString().split('\0')[0];
  } catch (error) {
    if (failedWith(error, 'EPERM', 'ENOENT')) return undefined;
    throw error;
  }
}

/** The IDs of the programs on a tcx hook, in the order in which they run. */
export function tcxPrograms(ifindex: number, direction: Direction): number[] {
  const ids = new Uint32Array(BPF_MPROG_MAX);
  const count = Uint32Array.of(ids.length);
  try {
    query(ifindex, ATTACH_TYPE[direction], 0, null, ids, count);
  } catch (error) {
    if (failedWith(error, 'ENOENT', 'ENODEV')) return [];
    throw error;
  }
  return [...ids.subarray(0, count[0])];
}

export function kernelHasTcx(): boolean {
  try {
    tcxPrograms(LOOPBACK_IFINDEX, 'ingress');
    return true;
  } catch (error) {
    if (failedWith(error, 'EINVAL')) return false;
    throw error;
  }
}

/** NTPTC_TC=classic chooses cls_bpf filters even where the kernel has tcx. */
export function prefersTcx(): boolean {
  return process.env.NTPTC_TC !== 'classic' && kernelHasTcx();
}

/**
 * Attaches a program at the head of a tcx hook, or as native XDP, and pins the link at `path`. If
 * the process dies before the link is pinned, the kernel detaches the program.
 */
export function createLink(path: string, ifindex: number, hook: Hook, programFd: number): void {
  const flags = hook === 'xdp' ? XDP_FLAGS_DRV_MODE : BPF_F_BEFORE;
  withFd(linkCreate(programFd, ifindex, ATTACH_TYPE[hook], options(flags)), (fd) => pin(fd, path));
}

/** Attaches last on a tcx hook, until the descriptor that is returned closes. */
export function appendLink(ifindex: number, direction: Direction, programFd: number): number {
  return linkCreate(programFd, ifindex, ATTACH_TYPE[direction], options(0));
}

/** `ifindex` is 0 once the link is detached or its device has gone. */
export function readLink(path: string): { programId: number; ifindex: number } {
  const [, , programId = 0, , ifindex = 0] = withFd(openPin(path), (fd) => infoOf(fd, 6));
  return { programId, ifindex };
}

export function isLinkAttached(path: string): boolean {
  try {
    return readLink(path).ifindex !== 0;
  } catch (error) {
    if (failedWith(error, 'ENOENT')) return false;
    throw error;
  }
}

/** Swaps the program atomically: every packet meets either the old one or the new one. */
export function updateLink(path: string, programFd: number): void {
  withFd(openPin(path), (fd) => linkUpdate(fd, programFd, null));
}

export function removeLink(path: string): void {
  // Unpinning alone frees the hook only some time later.
  withFd(openPin(path), linkDetach);
  unlinkSync(path);
}

/** Adds a direct-action cls_bpf filter to a clsact or ingress qdisc, or swaps its program atomically. */
export function putFilter(
  place: { ifindex: number; direction: Direction; preference: number; handle: number },
  programFd: number,
): void {
  tcAttach(
    options(place.ifindex, ATTACH_POINT[place.direction], 0),
    options(programFd, BPF_TC_F_REPLACE, 0, place.handle, place.preference),
  );
}
