import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { expect, it } from 'vitest';

it('is what the package exports, with its types', () => {
  const script = "console.log(Object.keys(await import('ntptc')).join(' '))";
  const names = execFileSync(process.execPath, ['--input-type=module', '-e', script]).toString();
  expect(names.trim().split(' ')).toEqual(
    expect.arrayContaining(['NtpClient', 'NtpServer', 'BroadcastClient', 'Endpoint']),
  );
  const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
  expect(existsSync(exports['.'].types)).toBe(true);
});
