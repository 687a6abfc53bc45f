// Netlink messages with the layouts and numbers of the kernel's UAPI headers.
import fc from 'fast-check';
import { words } from '../../control/bpf/map.js';
import { attribute } from '../../control/kernel/sys/netlink.js';
import { mutated, octets } from './mutation.js';

export const TYPE = { error: 2, done: 3, qdisc: 36, class: 40, filter: 44, generic: 16 };
export const ROOT = 0xffffffff;

export function message(type: number, ...parts: Buffer[]): Buffer {
  const payload = Buffer.concat(parts);
  const length = 16 + payload.length;
  return Buffer.concat([words(length, type, 1, 0), payload], Math.ceil(length / 4) * 4);
}

export const text = (value: string) => Buffer.from(`${value}\0`);

/** A `struct tcmsg` for all protocols on ifindex 1, with its kind and its options. */
export const tcPayload = (kind: string, ...options: Buffer[]) =>
  Buffer.concat([
    words(0, 1, 0x10000, ROOT, 0x10300),
    attribute(1, text(kind)),
    attribute(2, ...options),
  ]);

/** With `damaged`, a value of any depth may be mutated while the lengths around it stay right. */
export function payloads(damaged: boolean) {
  type Bytes = fc.Arbitrary<Buffer>;
  const joined = (...parts: Bytes[]) => fc.tuple(...parts).map((it) => Buffer.concat(it));
  const sometimes = (usual: Bytes, rare: Bytes) => fc.oneof({ weight: 5, arbitrary: usual }, rare);
  const optional = (part: Bytes) => fc.oneof(part, fc.constant(Buffer.alloc(0)));
  const oneOf = (...values: number[]) => fc.constantFrom(...values).map((it) => words(it));
  const named = (...names: string[]) => fc.constantFrom(...names).map(text);
  const nla = (type: number, ...parts: Bytes[]) => {
    const value = joined(...parts);
    return (damaged ? sometimes(value, mutated(value)) : value).map((it) => attribute(type, it));
  };
  const word = fc.nat(2 ** 32 - 1).map((it) => words(it));
  const zeros = (size: number) => fc.constant(Buffer.alloc(size));

  const tcmsg = joined(
    zeros(4),
    oneOf(1, 2),
    oneOf(0, 0x10000, 0x10010),
    oneOf(ROOT, 0xfffffff1, 0x10010),
    oneOf(0x10300, 0x10008),
  );
  const tc = (kind: string, ...options: Bytes[]) =>
    joined(
      tcmsg,
      nla(1, named(kind)),
      nla(2, ...options),
      optional(nla(3, zeros(8), word, zeros(16), word, zeros(8))),
      optional(nla(11, word)),
    );
  const rate = nla(1, zeros(8), word, zeros(24));
  const mirred = joined(zeros(8), oneOf(4, 0xffffffff), zeros(8), oneOf(1, 2), word);
  const action = (order: number) =>
    nla(
      order,
      nla(1, named('mirred', 'gact')),
      nla(2, nla(2, mirred)),
      optional(nla(6, octets(8))),
    );
  const actions = (type: number) => nla(type, action(1), optional(action(2)));
  const u32Key = joined(oneOf(0, 0xff), zeros(12));
  const group = (index: number) => nla(index, nla(1, named('mgmt')), nla(2, word));

  return {
    qdisc: fc.oneof(
      tc('tbf', rate, optional(nla(4, octets(8)))),
      tc('htb', rate, optional(nla(6, octets(8)))),
      tc('cake', nla(2, octets(8))),
      // The options of some kinds are a bare struct, not a list of attributes.
      tc('prio', octets(20)),
    ),
    filter: fc.oneof(
      tc('bpf', nla(7, named('ntptc_in')), nla(11, word), optional(actions(1))),
      tc('u32', nla(5, zeros(16), u32Key, optional(u32Key)), optional(nla(3, word)), actions(7)),
      tc('matchall', actions(2)),
      tc('basic', optional(nla(2, word)), actions(3)),
      tc('flower', optional(nla(8, octets(2))), actions(3)),
      // Every object has a property of this name, so a table of kinds seems to have it too.
      tc('constructor', actions(1)),
    ),
    family: joined(zeros(4), nla(1, octets(2)), nla(7, group(1), optional(group(2)))),
    netdev: joined(zeros(4), nla(1, word), nla(3, octets(8)), optional(nla(5, octets(8)))),
    error: joined(oneOf(0, -2, -22), zeros(16), optional(nla(1, named('Invalid handle')))),
  };
}
