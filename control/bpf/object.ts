import koffi from 'koffi';
import { messageOf, OperatorError } from '../errors.js';
import { Btf } from './btf.js';
import { checked, native, type Pointer } from './libbpf.js';
import { BpfMap, type MapShape } from './map.js';
import { explainRefusal } from './refusal.js';

const LOG_SIZE = 1 << 20;
const KERNEL_NAME_LENGTH = 15;
const BPF_F_XDP_DEV_BOUND_ONLY = 1 << 6;

const setPrint = native<[null], unknown>('void *libbpf_set_print(void *printer)');
const openFile = checked<[string, null], Pointer>(
  'void *bpf_object__open_file(const char *path, void *options)',
);
const load = checked<[Pointer]>('int bpf_object__load(void *object)');
const close = native<[Pointer], undefined>('void bpf_object__close(void *object)');
const btfOf = checked<[Pointer], Pointer>('void *bpf_object__btf(void *object)');
const findMap = checked<[Pointer, string], Pointer>(
  'void *bpf_object__find_map_by_name(void *object, const char *name)',
);
const findProgram = checked<[Pointer, string], Pointer>(
  'void *bpf_object__find_program_by_name(void *object, const char *name)',
);
const nextProgram = native<[Pointer, Pointer | null], Pointer | null>(
  'void *bpf_object__next_program(void *object, void *previous)',
);
const programName = native<[Pointer], string>('const char *bpf_program__name(void *program)');
const setLog = checked<[Pointer, Pointer, number]>(
  'int bpf_program__set_log_buf(void *program, void *log, size_t size)',
);
const setAttachType = checked<[Pointer, number]>(
  'int bpf_program__set_expected_attach_type(void *program, int type)',
);
const setIfindex = native<[Pointer, number], undefined>(
  'void bpf_program__set_ifindex(void *program, uint32_t ifindex)',
);
const setFlags = checked<[Pointer, number]>(
  'int bpf_program__set_flags(void *program, uint32_t flags)',
);
const programFd = checked<[Pointer]>('int bpf_program__fd(void *program)');
const setPinPath = checked<[Pointer, string]>(
  'int bpf_map__set_pin_path(void *map, const char *path)',
);
const setInitialValue = checked<[Pointer, Buffer, number]>(
  'int bpf_map__set_initial_value(void *map, void *value, size_t size)',
);
const reuseFd = checked<[Pointer, number]>('int bpf_map__reuse_fd(void *map, int fd)');
const nextMap = native<[Pointer, Pointer | null], Pointer | null>(
  'void *bpf_object__next_map(void *object, void *previous)',
);
const mapName = native<[Pointer], string>('const char *bpf_map__name(void *map)');
const isInternal = native<[Pointer], boolean>('bool bpf_map__is_internal(void *map)');
const mapFd = checked<[Pointer]>('int bpf_map__fd(void *map)');
const mapType = native<[Pointer], number>('int bpf_map__type(void *map)');
const keySize = native<[Pointer], number>('uint32_t bpf_map__key_size(void *map)');
const valueSize = native<[Pointer], number>('uint32_t bpf_map__value_size(void *map)');
const maxEntries = native<[Pointer], number>('uint32_t bpf_map__max_entries(void *map)');
const mapFlags = native<[Pointer], number>('uint32_t bpf_map__map_flags(void *map)');

/** A compiled BPF object: open it, adjust it, load it, then use its programs and maps. */
export class BpfObject {
  readonly btf: Btf;

  private constructor(private readonly object: Pointer) {
    this.btf = new Btf(btfOf(object));
  }

  static open(path: string): BpfObject {
    setPrint(null);
    try {
      return new BpfObject(openFile(path, null));
    } catch (cause) {
      if (cause instanceof OperatorError) throw cause;
      throw new OperatorError(`cannot open ${path} (${messageOf(cause)}); run "make build"`, {
        cause,
      });
    }
  }

  /** Before loading: uses the map that is pinned at `path`, or else pins the new one there. */
  pinMap(name: string, path: string): void {
    setPinPath(findMap(this.object, name), path);
  }

  /** Before loading: uses a loaded object's maps in place of its own. Their layouts must match. */
  shareMaps(owner: BpfObject): void {
    for (const name of this.mapNames()) {
      if (this.btf.spell(name) !== owner.btf.spell(name)) {
        throw new OperatorError(`two BPF objects disagree on the layout of ${name}`);
      }
      reuseFd(findMap(this.object, name), owner.map(name).fd);
    }
  }

  /** Before loading: sets all constants in a section to zero. The verifier skips code that they guard. */
  clearConstants(section: string): void {
    const zeros = Buffer.alloc(this.shapeOf(section).valueSize);
    setInitialValue(findMap(this.object, section), zeros, zeros.length);
  }

  /** Before loading: prepares a program for another hook than its section names. */
  retarget(name: string, attachType: number): void {
    setAttachType(findProgram(this.object, name), attachType);
  }

  /** Before loading: binds an XDP program to one device, so it can read the driver's metadata. */
  bindToDevice(name: string, ifindex: number): void {
    const program = findProgram(this.object, name);
    setIfindex(program, ifindex);
    setFlags(program, BPF_F_XDP_DEV_BOUND_ONLY);
  }

  /** Throws an OperatorError, which is a VerifierRefusal if the verifier refused a program. */
  load(): this {
    // Each program gets its own log buffer. Only the failing one is written, which identifies it.
    const buffers = new Map<string, Pointer>();
    try {
      for (let at = nextProgram(this.object, null); at; at = nextProgram(this.object, at)) {
        const buffer = koffi.alloc('char', LOG_SIZE) as Pointer;
        buffers.set(programName(at), buffer);
        setLog(at, buffer, LOG_SIZE);
      }
      load(this.object);
      return this;
    } catch (cause) {
      const logs = new Map<string, string>();
      for (const [name, buffer] of buffers)
        logs.set(name, koffi.decode(buffer, 'char', -1) as string);
      throw explainRefusal(cause, logs);
    } finally {
      for (const buffer of buffers.values()) koffi.free(buffer);
    }
  }

  /** A loaded program's file descriptor, which the object owns. */
  program(name: string): number {
    return programFd(findProgram(this.object, name));
  }

  /** The maps that the source declares, without those that hold its global variables. */
  mapNames(): string[] {
    const names: string[] = [];
    for (let at = nextMap(this.object, null); at; at = nextMap(this.object, at)) {
      if (!isInternal(at)) names.push(mapName(at));
    }
    return names;
  }

  map(name: string): BpfMap {
    return new BpfMap(mapFd(findMap(this.object, name)), this.shapeOf(name));
  }

  shapeOf(name: string): MapShape {
    const map = findMap(this.object, name);
    return {
      type: mapType(map),
      keySize: keySize(map),
      valueSize: valueSize(map),
      maxEntries: maxEntries(map),
      flags: mapFlags(map),
      name: name.slice(0, KERNEL_NAME_LENGTH),
    };
  }

  /** What is pinned or attached stays in the kernel. */
  close(): void {
    close(this.object);
  }
}
