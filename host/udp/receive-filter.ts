import koffi from 'koffi';
import { calloc } from '../../ffi/libc.js';
import { setSocketOption, SO_ATTACH_FILTER } from './socket-options.js';

const LOAD_OCTET = 0x30;
const LOAD_16_BITS = 0x28;
const JUMP = 0x05;
const JUMP_IF_AT_LEAST = 0x35;
const RETURN = 0x06;

/** A filter's offsets count from the UDP header, or with this added, from the IP header. */
const IP_HEADER = -0x100000;
const FIRST_OCTET_IPV6 = 0x60;
const IPV4_TTL = IP_HEADER + 8;
const IPV6_HOP_LIMIT = IP_HEADER + 7;
const UDP_CHECKSUM = 6;
const KEEP_ALL = -1;

const INSTRUCTION_BYTES = 8;
const SOCK_FPROG = { length: 0, filter: 8, size: 16 };

type Instruction = readonly [
  code: number,
  operand: number,
  skipIfTrue?: number,
  skipIfFalse?: number,
];

export interface ReceiveFilter {
  readonly minTtl: number;
  readonly requireChecksum: boolean;
}

function compile({ minTtl, requireChecksum }: ReceiveFilter): Instruction[] {
  return [
    [LOAD_OCTET, IP_HEADER],
    [JUMP_IF_AT_LEAST, FIRST_OCTET_IPV6, 2, 0],
    [LOAD_OCTET, IPV4_TTL],
    [JUMP, 1],
    [LOAD_OCTET, IPV6_HOP_LIMIT],
    [JUMP_IF_AT_LEAST, minTtl, 0, 3],
    [LOAD_16_BITS, UDP_CHECKSUM],
    [JUMP_IF_AT_LEAST, Number(requireChecksum), 0, 1],
    [RETURN, KEEP_ALL],
    [RETURN, 0],
  ];
}

/** The kernel copies the program, so all sockets share this memory. */
const PROGRAM_BYTES = 256;
const programAddress = calloc(1, PROGRAM_BYTES);
const program = Buffer.from(koffi.view(programAddress, PROGRAM_BYTES));

/**
 * Linux applies IP_MINTTL to TCP alone, and has no option that refuses a zero checksum on IPv4.
 * A classic BPF filter does both without privileges, before a datagram takes up buffer space.
 */
export function attachReceiveFilter(fd: number, filter: ReceiveFilter): void {
  const instructions = compile(filter);
  instructions.forEach(([code, operand, skipIfTrue = 0, skipIfFalse = 0], n) => {
    const at = n * INSTRUCTION_BYTES;
    program.set([code, 0, skipIfTrue, skipIfFalse], at);
    program.writeInt32LE(operand, at + 4);
  });
  const request = Buffer.alloc(SOCK_FPROG.size);
  request.writeUInt16LE(instructions.length, SOCK_FPROG.length);
  request.writeBigUInt64LE(programAddress, SOCK_FPROG.filter);
  setSocketOption(fd, SO_ATTACH_FILTER, request);
}
