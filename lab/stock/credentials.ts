import { randomBytes } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { runCommand } from '../command.js';
import type { Host } from '../network/topology.js';
import { stockCommand } from './packages.js';

export const KEY_ID = 1;

/** The paths of what a server and its clients need to authenticate NTP. */
export interface Credentials {
  /** For NTS: self-signed, with the server's IPv4 address as its name. */
  readonly certificate: string;
  readonly privateKey: string;
  /** chrony's key file, with the symmetric key `KEY_ID`. */
  readonly keyFile: string;
}

export function makeCredentials({ ns: { lab }, ipv4 }: Host): Credentials {
  const folder = join(lab.dir, `credentials-${lab.nextSerial()}`);
  mkdirSync(folder, { mode: 0o700 });
  const certificate = join(folder, 'certificate.pem');
  const privateKey = join(folder, 'key.pem');
  const keyFile = join(folder, 'chrony.keys');
  const [openssl, ...args] = stockCommand('openssl');
  runCommand(openssl, [
    ...args,
    ...['req', '-x509', '-nodes', '-days', '1', '-subj', '/CN=lab'],
    ...['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256'],
    ...['-addext', `subjectAltName=IP:${ipv4}`],
    // rustls, which ntpd-rs uses, refuses a server whose own certificate is a CA's.
    ...['-addext', 'basicConstraints=critical,CA:FALSE'],
    ...['-keyout', privateKey, '-out', certificate],
  ]);
  const key = `${KEY_ID} AES128 HEX:${randomBytes(16).toString('hex')}\n`;
  writeFileSync(keyFile, key, { mode: 0o600 });
  return { certificate, privateKey, keyFile };
}
