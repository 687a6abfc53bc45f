import { copyFileSync } from 'node:fs';
import { constants } from 'node:os';
import { join } from 'node:path';
import { afterEach, describe, expect, it } from 'vitest';
import { SystemError } from '../../ffi/libc.js';
import { BpfObject } from '../../control/bpf/object.js';
import { explainRefusal, reasonIn, VerifierRefusal } from '../../control/bpf/refusal.js';
import { checkPrograms } from '../../control/doctor/machine.js';
import { builtFile, Lab, NTPTC, routed } from '../../lab/index.js';
import { buildRelease } from '../support/release.js';

const UNSAFE = builtFile('test/bpf/support/unsafe.bpf.o');
const REFUSAL = /the kernel's verifier refused unchecked_read \(invalid access to packet.*\)/;
const BLAME = /6\.1 or later|CAP_|capabilities/;
const FULL_LOG = /^; .*ctx->data[^]*^invalid access to packet[^]*^processed \d+ insns/m;

const lab = new Lab();
afterEach(() => lab.close());

async function ntptc(args: string[], wrapper: string[]) {
  const place = ['--port', 'lan0', '--pin-dir', join(lab.bpffs, 'pins')];
  const child = routed(lab).router.ns.spawn(...wrapper, process.execPath, NTPTC, ...args, ...place);
  return { code: await child.exited, output: child.output };
}
const withUnsafe = (...args: string[]) => ntptc(args, ['env', `NTPTC_BPF_OBJECT=${UNSAFE}`]);

describe('when the verifier refuses a program', () => {
  it('the error names it, and keeps the full log', () => {
    const object = lab.own(BpfObject.open(UNSAFE));
    expect(() => object.load()).toThrow(
      expect.objectContaining({
        message: expect.stringMatching(REFUSAL),
        log: expect.stringMatching(FULL_LOG),
      }),
    );
  });

  it('run says so in one line, and offers the log', async () => {
    const added =
      'SEC("xdp") int unchecked_read(struct xdp_md *c) { return *(__u8 *)(long)c->data; }';
    const object = buildRelease(join(lab.dir, 'release'), [['main.bpf.c', /$/, added]]);
    const args = ['run', '--token-file', join(lab.dir, 'token')];

    const { code, output } = await ntptc(args, ['env', `NTPTC_BPF_OBJECT=${object}`]);

    const [line, ...rest] = output.split('\n').filter((it) => !it.includes('token'));
    expect([code, rest]).toEqual([1, ['']]);
    expect(line).toMatch(REFUSAL);
    expect(line).toContain('"ntptc doctor --verifier-log"');
    expect(line).not.toMatch(BLAME);
  });

  it('doctor says so in one line, and offers the log', async () => {
    const { code, output } = await withUnsafe('doctor');

    const finding = /^error +programs .*\n +fix: .*--verifier-log.*\nok /m.exec(output)?.[0];
    expect(finding, output).toMatch(REFUSAL);
    expect(finding).not.toMatch(BLAME);
    expect(code).toBe(1);
  });

  it('doctor prints the log when asked', async () => {
    expect((await withUnsafe('doctor', '--verifier-log')).output).toMatch(FULL_LOG);
  });

  it('doctor only warns if the daemon can run without the program', () => {
    copyFileSync(UNSAFE, join(lab.dir, 'optional.bpf.o'));
    expect(checkPrograms(lab.dir)).toMatchObject({
      status: 'warning',
      message: expect.stringMatching(REFUSAL),
      verifierLog: expect.stringMatching(FULL_LOG),
    });
  });
});

it('does not blame the verifier where the kernel forbids bpf() itself', async () => {
  // Root of a user namespace has every capability, yet none that counts for bpf().
  const { output } = await ntptc(['doctor'], ['unshare', '--user', '--map-root-user']);

  expect(output).toMatch(/^ok +capabilities/m);
  expect(output).toMatch(/^error +programs .*not permitted.*\n +fix: .*user namespace/m);
  expect(output).not.toContain('verifier');
});

const STATISTICS = 'processed 9 insns (limit 1000000) max_states_per_insn 0\n';

it.each([
  ['before any instruction', 'func#0 @0\nunreachable insn 7\n', 'unreachable insn 7'],
  [
    'at a call',
    '; f(&info);\n8: (85) call pc+4\ninvalid indirect read\nCaller passes invalid args\n',
    'invalid indirect read, Caller passes invalid args',
  ],
  ['nowhere, as when the JIT fails', 'func#0 @0\n', ''],
])('finds the reason for a fault %s', (_, log, reason) => {
  expect(reasonIn(log + STATISTICS)).toBe(reason);
});

it('does not take the cut end of an overflowing log for the reason', () => {
  const cause = new SystemError('load', constants.errno.ENOSPC);
  const refusal = explainRefusal(cause, new Map([['long', '8: (bf) r1 = r6\n9']]));
  expect(refusal).toBeInstanceOf(VerifierRefusal);
  expect(refusal.message).toContain('refused long (the log is too long');
});
