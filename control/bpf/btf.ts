import koffi from 'koffi';
import { checked, native, type Pointer } from './libbpf.js';

const KIND = { struct: 4, enum: 6 } as const;
const TYPE_SIZE = 12;
const MEMBER_SIZE = 12;
const ENUMERATOR_SIZE = 8;

const findByName = checked<[Pointer, string, number]>(
  'int btf__find_by_name_kind(void *btf, const char *name, uint32_t kind)',
);
const typeById = checked<[Pointer, number], Pointer>(
  'void *btf__type_by_id(void *btf, uint32_t id)',
);
const nameAt = native<[Pointer, number], string>(
  'const char *btf__name_by_offset(void *btf, uint32_t offset)',
);
const sizeOf = checked<[Pointer, number]>('int64_t btf__resolve_size(void *btf, uint32_t id)');

export interface Member {
  readonly offset: number;
  readonly size: number;
}

/** A C struct's layout, as the compiler recorded it. */
export class Struct {
  constructor(
    readonly size: number,
    readonly members: ReadonlyMap<string, Member>,
  ) {}

  member(name: string): Member {
    const member = this.members.get(name);
    if (!member) throw new Error(`the BPF object's struct has no member ${name}`);
    return member;
  }

  /** Integers take the machine's byte order. Members that are not named are zero. */
  encode(values: Readonly<Record<string, number | bigint | Uint8Array>>): Buffer {
    const bytes = Buffer.alloc(this.size);
    for (const [name, value] of Object.entries(values)) {
      const { offset, size } = this.member(name);
      if (value instanceof Uint8Array) bytes.set(value.subarray(0, size), offset);
      else
        koffi.encode(bytes, offset, `uint${size * 8}_t`, BigInt.asUintN(size * 8, BigInt(value)));
    }
    return bytes;
  }
}

/** The types of a BPF object, so that no layout or constant is written a second time. */
export class Btf {
  constructor(private readonly btf: Pointer) {}

  struct(name: string): Struct {
    const { size, entries } = this.describe(name, KIND.struct, MEMBER_SIZE);
    const members = entries.map(
      ([member, word]) =>
        [member, { offset: word(2) / 8, size: sizeOf(this.btf, word(1)) }] as const,
    );
    return new Struct(size, new Map(members));
  }

  /** An enum's values, by their names in lower case and without `prefix`. */
  enum(name: string, prefix: string): ReadonlyMap<string, number> {
    const { entries } = this.describe(name, KIND.enum, ENUMERATOR_SIZE);
    return new Map(entries.map(([key, word]) => [key.slice(prefix.length).toLowerCase(), word(1)]));
  }

  private describe(
    name: string,
    kind: number,
    entrySize: number,
  ): { size: number; entries: [name: string, word: (index: number) => number][] } {
    const type = typeById(this.btf, findByName(this.btf, name, kind));
    const wordAt = (offset: number): number => koffi.decode(type, offset, 'uint32_t') as number;
    return {
      size: wordAt(8),
      entries: Array.from({ length: wordAt(4) & 0xffff }, (_, entry) => {
        const word = (index: number): number => wordAt(TYPE_SIZE + entry * entrySize + index * 4);
        return [nameAt(this.btf, word(0)), word];
      }),
    };
  }
}
