import koffi from 'koffi';
import { checked, native, type Pointer } from './libbpf.js';

const KIND = { integer: 1, array: 3, struct: 4, union: 5, enum: 6, variable: 14 } as const;
const HEADER_WORDS = 3;
const MEMBER_WORDS = 3;
const ENUMERATOR_WORDS = 2;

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

/** The kernel's `struct btf_type`, and the 32-bit words that follow it. */
interface BtfType {
  readonly kind: number;
  readonly sizeOrType: number;
  extra(index: number): number;
  entries(words: number): number[][];
}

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

  bytesOf(struct: Buffer, name: string): Buffer {
    const { offset, size } = this.member(name);
    return struct.subarray(offset, offset + size);
  }

  /** Reads an unsigned member. One of 64 bits is rounded above 2^53. */
  numberOf(struct: Buffer, name: string): number {
    const bytes = this.bytesOf(struct, name);
    return bytes.length === 8 ? Number(bytes.readBigUInt64LE()) : bytes.readUIntLE(0, bytes.length);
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
    const type = this.named(name, KIND.struct);
    const members = type.entries(MEMBER_WORDS).map(([name = 0, id = 0, bits = 0]) => {
      return [nameAt(this.btf, name), { offset: bits / 8, size: sizeOf(this.btf, id) }] as const;
    });
    return new Struct(type.sizeOrType, new Map(members));
  }

  /** An enum's values, by their names in lower case and without `prefix`. */
  enum(name: string, prefix: string): ReadonlyMap<string, number> {
    const entries = this.named(name, KIND.enum).entries(ENUMERATOR_WORDS);
    return new Map(
      entries.map(([key = 0, value = 0]) => [
        nameAt(this.btf, key).slice(prefix.length).toLowerCase(),
        value,
      ]),
    );
  }

  /**
   * Describes a variable's type as text, with every member, offset and enumerator. A map's
   * definition is a variable too, so two maps with the same text have the same kind, size and
   * layout.
   */
  spell(variable: string): string {
    return this.spellType(this.named(variable, KIND.variable).sizeOrType);
  }

  private spellType(id: number): string {
    if (id === 0) return 'void';
    const type = this.at(id);
    const list = (words: number, spell: (entry: number[]) => string): string => {
      const entries = type
        .entries(words)
        .map((it) => `${nameAt(this.btf, it[0] ?? 0)} ${spell(it)}`);
      return `${type.sizeOrType}{${entries.join()}}`;
    };
    switch (type.kind) {
      case KIND.integer:
        return `integer ${type.sizeOrType} ${type.extra(0)}`;
      case KIND.array:
        return `${this.spellType(type.extra(0))}[${type.extra(2)}]`;
      case KIND.struct:
      case KIND.union:
        return list(MEMBER_WORDS, ([, member = 0, bits]) => `${bits} ${this.spellType(member)}`);
      case KIND.enum:
        return list(ENUMERATOR_WORDS, ([, value]) => String(value));
      default:
        // A pointer, a typedef or a qualifier.
        return this.spellType(type.sizeOrType);
    }
  }

  private named(name: string, kind: number): BtfType {
    return this.at(findByName(this.btf, name, kind));
  }

  private at(id: number): BtfType {
    const type = typeById(this.btf, id);
    const word = (index: number): number => koffi.decode(type, 4 * index, 'uint32_t') as number;
    const extra = (index: number): number => word(HEADER_WORDS + index);
    return {
      kind: (word(1) >>> 24) & 0x1f,
      sizeOrType: word(2),
      extra,
      entries: (words) =>
        Array.from({ length: word(1) & 0xffff }, (_, entry) =>
          Array.from({ length: words }, (_, index) => extra(entry * words + index)),
        ),
    };
  }
}
