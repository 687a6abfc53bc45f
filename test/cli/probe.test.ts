import { execFile } from 'node:child_process';
import { afterEach, beforeEach, expect, it } from 'vitest';
import { correctionExtension, referenceIdOf, ZERO_CORRECTION } from '../../host/index.js';
import { Lab, NTPTC, waitFor } from '../../lab/index.js';
import { scriptedServer } from '../host/scripted-server.js';

const lab = new Lab();
beforeEach(() => lab.namespace('host').stay());
afterEach(() => lab.close());

function probe(args: string) {
  return new Promise<{ status: unknown; stdout: string; stderr: string }>((resolve) => {
    const command = [NTPTC, 'probe', ...args.split(' ')];
    execFile(process.execPath, command, { timeout: 30_000 }, (error, stdout, stderr) =>
      resolve({ status: error ? error.code : 0, stdout, stderr }),
    );
  });
}
const lines = (stdout: string) =>
  stdout
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
const field = (values) => ({
  fields: [correctionExtension({ ...ZERO_CORRECTION, ...values }, 0xf506)],
});
const kiss = (code, poll = 0) => ({ leap: 3, stratum: 0, poll, referenceId: referenceIdOf(code) });

it('prints a table and percentiles, and marks its requests as told', async () => {
  const requests = scriptedServer(lab, () => ({}));
  const { stdout, status } = await probe('-4 localhost -c 2 -i 5ms --dscp 46 --ttl 9 --complement');
  expect(stdout).toMatch(/RAW OFFSET +OFFSET +RAW DELAY +DELAY +HOPS\n +1 .* 0\n +2 /);
  expect(stdout).toMatch(/2 exchanges, 2 usable, 2 corrected\n.*P50 +P90 +P99/);
  expect(requests[0]).toMatchObject({ dscp: 46, ttl: 9 });
  expect([requests[0].data.length, requests[0].data.readUInt16BE(76), status]).toEqual([
    104, 0x2005, 0,
  ]);
});

it('prints only JSON on standard output, and says why it ignores a field', async () => {
  const fields = [
    { originId: 1, pathId: 2 },
    { delayCorrection: 3n << 46n },
    { delayCorrection: 1n << 46n },
  ];
  scriptedServer(lab, (_, index) => (index < 3 ? field(fields[index]) : { fields: [] }));
  const { stdout, stderr } = await probe('127.0.0.1:123 -c 4 -i 5ms --json --max-correction 2s');
  const exchanges = lines(stdout);
  const reasons = [undefined, 'over_limit', 'negative_delay', 'no_field'];
  expect(exchanges.map(({ reason }) => reason)).toEqual(reasons);
  expect(exchanges[0]).toMatchObject({
    corrected: true,
    originId: 1,
    pathId: 2,
    offsetNs: expect.any(Number),
  });
  expect(exchanges[2]).toMatchObject({ corrected: false, delayCorrectionNs: 2 ** 30 });
  expect(stderr).toMatch(/Path ID 2 differ[^]*--max-correction[^]*negative[^]*ignores the Corr/);
});

it('keeps its pace while responses are outstanding', async () => {
  const requests = scriptedServer(lab, async () => {
    await waitFor('every request', () => requests.length === 20);
    return {};
  });
  const { stdout } = await probe('127.0.0.1 -c 20 -i 2ms --timeout 20s --json');
  expect(lines(stdout)).toHaveLength(20);
});

it('measures uncorrected against a server that drops requests with a field', async () => {
  scriptedServer(lab, ({ fields }) => (fields.length > 0 ? undefined : {}));
  const { stdout, stderr } = await probe('127.0.0.1 -c 3 -i 5ms --timeout 500ms --json');
  expect(lines(stdout).map(({ corrected }) => corrected)).toEqual([false, false, false]);
  expect(stderr).toMatch(/silent until the Correction Field was left out/);
});

it('slows down for RATE, and gives up on a server that wants a long wait', async () => {
  const requests = scriptedServer(lab, (_, index) => kiss('RATE', index === 0 ? 0 : 6));
  const { stderr, status } = await probe('127.0.0.1 -c 50 -i 900ms');
  expect(requests).toHaveLength(2);
  expect(requests[1].receivedAtNs! - requests[0].receivedAtNs!).toBeGreaterThan(1400e6);
  expect([status, stderr]).toEqual([1, expect.stringMatching(/RATE[^]*longer --interval/)]);
});

it.each([
  ['DENY', kiss('DENY'), '-c 5 -i 2s', /denies access/],
  ['an unsynchronised server', { leap: 3 }, '-c 1', /unsynchronised[^]*no usable response/],
  ['a TTL below the minimum', {}, '-c 1 --min-ttl 255 --timeout 50ms', /no usable response/],
  ['a closed port', {}, '-c 1 --port 9 --timeout 300ms', /connection refused/],
  ['a duration without a unit', {}, '-i 50', /with a unit/],
  ['a coverage without UDP-Lite', {}, '--coverage 8', /add --udp-lite/],
  ['an address of the other family', {}, '-6', /not an IPv6 address/],
])('fails clearly for %s', async (_, change, args, pattern) => {
  scriptedServer(lab, () => change);
  const result = await probe(`127.0.0.1 --json ${args}`);
  expect(result).toEqual({ status: 1, stdout: '', stderr: expect.stringMatching(pattern) });
});
