import { usleep } from '../../ffi/libc.js';
import { checked, failedWith, native } from './libbpf.js';

const lookup = checked<[number, Uint8Array, Uint8Array]>(
  'int bpf_map_lookup_elem(int fd, const void *key, void *value)',
);
const update = checked<[number, Uint8Array, Uint8Array, number]>(
  'int bpf_map_update_elem(int fd, const void *key, const void *value, uint64_t flags)',
);
const remove = checked<[number, Uint8Array]>('int bpf_map_delete_elem(int fd, const void *key)');
const popValue = native<[number, null, Uint8Array], number>(
  'int bpf_map_lookup_and_delete_elem(int fd, const void *key, void *value)',
);
const nextKey = checked<[number, Uint8Array | null, Uint8Array]>(
  'int bpf_map_get_next_key(int fd, const void *key, void *next)',
);
const create = checked<[number, string, number, number, number, null]>(
  'int bpf_map_create(int type, const char *name, uint32_t key, uint32_t value, uint32_t entries, void *options)',
);
const possibleCpus = checked<[]>('int libbpf_num_possible_cpus()');

const REFILL_ATTEMPTS = 200;
const REFILL_WAIT_US = 5000;

export const MAP_TYPE = { hash: 1, array: 2 } as const;
/** PERCPU_HASH, PERCPU_ARRAY and LRU_PERCPU_HASH */
const PER_CPU_TYPES = new Set([5, 6, 10]);

export interface MapShape {
  readonly type: number;
  readonly keySize: number;
  readonly valueSize: number;
  readonly maxEntries: number;
  readonly flags: number;
  /** The kernel keeps 15 characters of it. */
  readonly name: string;
}

/** Makes a map without flags. The caller closes the descriptor that is returned. */
export function createMap(shape: Omit<MapShape, 'flags'>): number {
  return create(shape.type, shape.name, shape.keySize, shape.valueSize, shape.maxEntries, null);
}

/** 32-bit words in the machine's byte order, as most keys are. */
export function words(...values: number[]): Buffer {
  return Buffer.from(Uint32Array.from(values).buffer);
}

/** Runs `call`, and returns false if it fails with ENOENT. */
function found(call: () => unknown): boolean {
  try {
    call();
    return true;
  } catch (error) {
    if (failedWith(error, 'ENOENT')) return false;
    throw error;
  }
}

export class BpfMap {
  /** For a per-CPU map this spans every possible CPU, online or not. */
  readonly valueSize: number;
  private readonly keySize: number;

  constructor(
    readonly fd: number,
    readonly shape: MapShape,
  ) {
    const { type, keySize, valueSize } = shape;
    this.keySize = keySize;
    this.valueSize = PER_CPU_TYPES.has(type)
      ? Math.ceil(valueSize / 8) * 8 * possibleCpus()
      : valueSize;
  }

  get(key: Uint8Array): Buffer | undefined {
    const value = Buffer.alloc(this.valueSize);
    return found(() => lookup(this.fd, sized(key, this.keySize), value)) ? value : undefined;
  }

  set(key: Uint8Array, value: Uint8Array): void {
    for (let attempt = 1; ; attempt++) {
      try {
        update(this.fd, sized(key, this.keySize), sized(value, this.valueSize), 0);
        return;
      } catch (error) {
        // New elements come from a small reserve, which the kernel refills in the background.
        if (!failedWith(error, 'ENOMEM') || attempt === REFILL_ATTEMPTS) throw error;
        usleep(REFILL_WAIT_US);
      }
    }
  }

  delete(key: Uint8Array): void {
    found(() => remove(this.fd, sized(key, this.keySize)));
  }

  /** Pops a queue map's entries. It stops after `maxEntries`, in case it is refilled as fast. */
  *drain(): Iterable<Buffer> {
    for (let taken = 0; taken < this.shape.maxEntries; taken++) {
      const value = Buffer.alloc(this.valueSize);
      if (popValue(this.fd, null, value) < 0) return;
      yield value;
    }
  }

  keys(): Buffer[] {
    const keys: Buffer[] = [];
    for (;;) {
      const next = Buffer.alloc(this.keySize);
      if (!found(() => nextKey(this.fd, keys.at(-1) ?? null, next))) return keys;
      keys.push(next);
    }
  }

  /** Deletes every key but those given. */
  retain(keys: readonly Buffer[]): void {
    const kept = new Set(keys.map((key) => key.toString('hex')));
    for (const key of this.keys()) if (!kept.has(key.toString('hex'))) this.delete(key);
  }

  /** Reads a per-CPU value that is made of 64-bit counters, summed over the CPUs. */
  sum(key: Uint8Array): BigUint64Array | undefined {
    const value = this.get(key);
    if (!value) return undefined;
    const counters = new BigUint64Array(value.buffer, value.byteOffset, value.length / 8);
    const totals = new BigUint64Array(counters.length / possibleCpus());
    // Most counters are zero. Testing their 32-bit halves avoids allocating a bigint for each.
    const halves = new Uint32Array(value.buffer, value.byteOffset, value.length / 4);
    for (let index = 0; index < counters.length; index++) {
      if (!halves[2 * index] && !halves[2 * index + 1]) continue;
      const at = index % totals.length;
      totals[at] = (totals[at] ?? 0n) + (counters[index] ?? 0n);
    }
    return totals;
  }
}

/** The kernel would read past the end of a buffer that is too short. */
function sized(bytes: Uint8Array, size: number): Uint8Array {
  if (bytes.length !== size)
    throw new RangeError(`the map takes ${size} bytes, not ${bytes.length}`);
  return bytes;
}
