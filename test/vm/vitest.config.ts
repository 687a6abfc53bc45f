import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { LeftOutReporter } from '../support/left-out-reporter.js';
import { allCards, arm64, oldestKernel } from './machine/machines.js';
import { guestPool } from './machine/pool.js';

const root = fileURLToPath(new URL('../..', import.meta.url));
const SLOWDOWN = 6;
const inherited = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => /^(NTPTC_.*|CI)$/.test(name)),
);

/** The host's kernel may have no UDP-Lite sockets. */
const UDP_LITE = [
  'test/host/udp/{primitives,multicast,error-queue,refusals}.test.ts',
  'test/network/udp-lite.test.ts',
];

/** A short suite leaves out variants of what it has, which `full` and `arm64` run. */
const allBut = (...names: RegExp[]) =>
  new RegExp(`^(?!${names.map(({ source }) => `.*?(?:${source})`).join('|')})`);

/** By the value of --mode. */
const SUITES = {
  full: {
    machine: oldestKernel,
    include: [
      ...UDP_LITE,
      'test/{cli/respond,interop/tshark}.test.ts',
      'test/{vm,bpf,network,control/bpf,control/kernel}/**/*.test.ts',
      'test/faults/{repairs,stopped-queues}.test.ts',
    ],
  },
  short: {
    machine: oldestKernel,
    include: [
      ...UDP_LITE,
      'test/vm/!(cards|pppoe|flowtable|sqm|ingress-rate).test.ts',
      'test/bpf/tc.test.ts',
      'test/control/kernel/lifecycle.test.ts',
      'test/faults/stopped-queues.test.ts',
    ],
    testNamePattern: allBut(
      // Of the slow lifecycle tests that run once for each kind of attachment, this keeps only one.
      /^with (?!default .* across a restart)\w+ TC attachment/,
      /^(sends traffic round a queue after "(ip|link set|tc qdisc del dev RELAY root)|goes round an IFB)/,
      /counts only the uppermost .* in mode xdp$/,
      /QinQ.* with a role/,
      /^(names an unknown|releases a port|keeps off the ports)/,
      /holds nothing back .* in mode xdp/,
    ),
  },
  uplinks: {
    machine: oldestKernel,
    include: ['test/vm/{cards,pppoe,flowtable,sqm}.test.ts'],
    testNamePattern: allBut(
      / and offloads off /,
      /^with the port on \W*ppp0\W+wan0/,
      /download shaper of its own/,
    ),
  },
  differential: {
    machine: oldestKernel,
    // An emulator cannot keep up a flood.
    include: ['test/differential/!(flood).test.ts'],
  },
  cards: { machine: allCards, include: ['test/vm/{cards,pppoe,sqm,wireguard}.test.ts'] },
  arm64: {
    machine: arm64,
    include: [
      'test/bpf/{tc,xdp,transit,ptp,udp-lite,edges}.test.ts',
      'test/network/{roles,roles-checksums,modes,hold,uncounted,queues,xdp-sure}.test.ts',
    ],
  },
  'arm64-short': {
    machine: arm64,
    include: ['test/bpf/tc.test.ts', 'test/network/roles.test.ts'],
    testNamePattern: allBut(/mode xdp/, /^roles on a '(bridge|NAT)'/),
  },
};

export default defineConfig(async ({ mode }) => {
  const { machine: describe, ...selection } = SUITES[mode] ?? SUITES.full;
  const machine = describe();
  const slice = { pattern: selection.testNamePattern, reason: 'run by make test-vm' };
  return {
    root,
    test: {
      ...selection,
      reporters: ['default', new LeftOutReporter(slice)],
      pool: await guestPool(root, machine),
      // One process runs all files, so that each module is loaded once.
      maxWorkers: 1,
      isolate: false,
      watch: false,
      env: { NTPTC_SLOWDOWN: String(SLOWDOWN), NTPTC_VM_CARDS: machine.cards.join(), ...inherited },
      testTimeout: SLOWDOWN * 60_000,
      hookTimeout: SLOWDOWN * 60_000,
    },
  };
});
