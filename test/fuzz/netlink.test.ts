import assert from 'node:assert/strict';
import fc from 'fast-check';
import { describe, expect, it, vi } from 'vitest';
import { words } from '../../control/bpf/map.js';
import { readFilters } from '../../control/kernel/sys/filters.js';
import { genlFamily } from '../../control/kernel/sys/genetlink.js';
import {
  askKernel,
  attribute,
  attributeList,
  NetlinkError,
  NLMSG_OVERRUN,
  takeNotifications,
} from '../../control/kernel/sys/netlink.js';
import {
  hasQdisc,
  readHtbRates,
  readQdiscs,
  retunedDevice,
} from '../../control/kernel/sys/qdiscs.js';
import { xdpAbilityOf } from '../../control/kernel/sys/xdp.js';
import { TIMEOUT_MS } from './budget.js';
import { fuzz, mutated, octets, property } from './mutation.js';
import { message, payloads, tcPayload, text, TYPE } from './netlink-messages.js';

// The parsers run unchanged, over a socket that exists only here.
const socket = vi.hoisted(() => ({ fd: 2 ** 30, waiting: [] as Buffer[] }));

vi.mock('node:fs', async (original) => {
  const fs = await original<typeof import('node:fs')>();
  const onSocket =
    (real: (...args: never[]) => unknown, fake: (buffer: Buffer) => unknown) =>
    (...args: never[]) =>
      args[0] === socket.fd ? fake(args[1]) : real(...args);
  return {
    ...fs,
    closeSync: onSocket(fs.closeSync, () => undefined),
    writeSync: onSocket(fs.writeSync, (request) => request.length),
    readSync: onSocket(fs.readSync, (inbox) => socket.waiting.shift()!.copy(inbox)),
  };
});

vi.mock('../../ffi/libc.js', async (original) => {
  const libc = await original<typeof import('../../ffi/libc.js')>();
  const wouldBlock = new libc.SystemError('recv', 11);
  const recv = (_fd: number, inbox: Buffer) => {
    if (socket.waiting.length === 0) throw wouldBlock;
    return socket.waiting.shift()!.copy(inbox);
  };
  return {
    ...libc,
    socket: () => socket.fd,
    setsockopt: () => 0,
    systemCall: (prototype: string) =>
      prototype.includes(' recv(') ? recv : libc.systemCall(prototype),
  };
});

/** Runs `read` while the kernel answers with `datagram`, and then with the end of the dump. */
function answering<T>(datagram: Buffer, read: () => T): T {
  socket.waiting = [datagram, message(TYPE.done, words(0))];
  return read();
}

function notifying(datagram: Buffer) {
  socket.waiting = [datagram];
  return takeNotifications(socket.fd);
}

const ask = () => askKernel({ protocol: 0, type: 0, payload: [] });
const KNOWN_QDISCS = answering(message(TYPE.qdisc, tcPayload('tbf')), readQdiscs);

/** Gives a datagram to every reader. The only refusal allowed is a NetlinkError to a request. */
function readEveryWay(datagram: Buffer): void {
  for (const read of [
    readQdiscs,
    () => readHtbRates(1),
    () => hasQdisc('cake'),
    () => readFilters(1, 'egress'),
    () => genlFamily('netdev'),
  ]) {
    try {
      answering<unknown>(datagram, read);
    } catch (error) {
      if (!(error instanceof NetlinkError)) throw error;
    }
  }
  for (const notification of notifying(datagram)) {
    retunedDevice(notification, KNOWN_QDISCS);
    xdpAbilityOf(notification.payload);
  }
}

function datagrams(damaged: boolean): fc.Arbitrary<Buffer> {
  const { qdisc, filter, family, netdev, error } = payloads(damaged);
  const of = (type: number, payload: fc.Arbitrary<Buffer>) =>
    (damaged ? fc.oneof(payload, mutated(payload)) : payload).map((it) => message(type, it));
  const messages = fc.oneof(
    of(TYPE.qdisc, qdisc),
    of(TYPE.class, qdisc),
    { weight: 3, arbitrary: of(TYPE.filter, filter) },
    of(TYPE.generic, family),
    of(TYPE.generic, netdev),
    of(TYPE.error, error),
  );
  return fc.array(messages, { minLength: 1, maxLength: 2 }).map((it) => Buffer.concat(it));
}

const entries = (types: fc.Arbitrary<number>) =>
  fc.array(fc.tuple(types, octets(0, 12)), { maxLength: 4 });
const attributes = entries(fc.nat(0x3fff));
const encoded = (list: [number, Buffer][]) =>
  Buffer.concat(list.map(([type, value]) => attribute(type, value)));

it('the netlink parsers take any datagram', { timeout: TIMEOUT_MS }, () =>
  fuzz('netlink', {
    'attributes survive encoding and decoding': property(attributes, (list) => {
      assert.deepEqual(attributeList(encoded(list)), list);
    }),
    'an attribute has the length that it declares': property(
      mutated(attributes.map(encoded)),
      (bytes) => {
        let at = 0;
        for (const [type, value] of attributeList(bytes)) {
          assert.equal(4 + value.length, bytes.readUInt16LE(at));
          at += attribute(type, value).length;
        }
      },
    ),
    'messages survive joining and splitting': property(
      entries(fc.integer({ min: 16, max: 0xffff })),
      (list) => {
        const datagram = Buffer.concat(list.map(([type, payload]) => message(type, payload)));
        const sent = list.map(([type, payload]) => ({ type, payload }));
        assert.deepEqual(notifying(datagram), sent);
        assert.deepEqual(
          answering(datagram, ask),
          sent.map((it) => it.payload),
        );
      },
    ),
    'damage inside a message is tolerated': property(datagrams(true), readEveryWay),
    'damage to a datagram is tolerated': property(mutated(datagrams(false)), readEveryWay),
  }),
);

describe('what fuzzing has found', () => {
  const claiming = (length: number) => words(length, TYPE.qdisc, 1, 0);

  it.each([
    ['a length of 0', claiming(0)],
    ['a length inside its header', claiming(8)],
    ['a length past the datagram', claiming(20)],
    ['a length that is negative in 32 bits', claiming(2 ** 31)],
    ['half a header', claiming(16).subarray(0, 3)],
  ])('a message with %s fails a request, and counts as a lost notification', (_, datagram) => {
    expect(() => answering(datagram, ask)).toThrow('netlink: protocol error');
    expect(notifying(datagram).map(({ type }) => type)).toEqual([NLMSG_OVERRUN]);
  });

  it('an error message with no errno fails the request', () => {
    expect(() => answering(message(TYPE.error), ask)).toThrow('netlink: protocol error');
  });

  it('an attribute that overruns its list is left out', () => {
    expect(attributeList(attribute(1, words(1, 2)).subarray(0, -1))).toEqual([]);
  });

  const octet = Buffer.of(1);
  const shortMirred = attribute(1, attribute(1, text('mirred')), attribute(2, attribute(2, octet)));

  it.each([
    ['tcmsg', octet],
    ['statistics block', Buffer.concat([tcPayload('tbf'), attribute(3, octet)])],
    ['chain', Buffer.concat([tcPayload('bpf'), attribute(11, octet)])],
    ['tbf rate', tcPayload('tbf', attribute(1, octet))],
    ['64-bit htb rate', tcPayload('htb', attribute(6, octet))],
    ['cake rate', tcPayload('cake', attribute(2, octet))],
    ['program ID', tcPayload('bpf', attribute(11, octet))],
    ['u32 key', tcPayload('u32', attribute(5, Buffer.alloc(17)))],
    ['mirred action', tcPayload('matchall', attribute(2, shortMirred))],
    ['family ID or ifindex', Buffer.concat([words(0), attribute(1, octet)])],
    ['group ID', Buffer.concat([words(0), attribute(7, attribute(1, attribute(2, octet)))])],
  ])('a short %s is tolerated', (_, payload) => {
    expect(() => readEveryWay(message(TYPE.qdisc, payload))).not.toThrow();
  });
});
