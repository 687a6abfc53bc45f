import { createSecureContext } from 'node:tls';
import type { Certificate } from '../../api/server.js';
import { readInput } from '../../control/config/file.js';
import { decodeText } from '../../control/config/text.js';
import { messageOf, OperatorError } from '../../control/errors.js';

export interface TlsOptions {
  readonly tlsCert?: string;
  readonly tlsKey?: string;
}

export async function readPem(path: string): Promise<string> {
  const bytes = await readInput(path);
  if (!/-\0?-\0?B\0?E\0?G\0?I\0?N/.test(bytes.toString('latin1'))) {
    throw new OperatorError(`${path} is not a PEM file`);
  }
  return decodeText(bytes).text;
}

/** Reads the certificate and its key, and proves that they can be served. */
export async function loadCertificate({
  tlsCert,
  tlsKey,
}: TlsOptions): Promise<Certificate | undefined> {
  if (tlsCert === undefined && tlsKey === undefined) return undefined;
  if (tlsCert === undefined || tlsKey === undefined) {
    throw new OperatorError('TLS needs both --tls-cert and --tls-key');
  }
  const certificate = { cert: await readPem(tlsCert), key: await readPem(tlsKey) };
  try {
    createSecureContext(certificate);
  } catch (cause) {
    throw new OperatorError(
      `cannot use the certificate ${tlsCert} with the key ${tlsKey}: ${messageOf(cause)}; ` +
        'give a matching pair, with no passphrase',
      { cause },
    );
  }
  return certificate;
}
