import { spawnSync } from 'node:child_process';
import { builtFile } from '../built.js';
import type { Lab } from '../lab.js';
import { addVeth, setOffloads, type Device } from './link.js';
import { modemTo, NO_OFFLOADS, type Line } from './modem.js';

const PROGRAM = builtFile('lab/network/far-path');
const USAGE_STATUS = 2;

export interface FarPath {
  /** Each way. */
  readonly delayUs: number;
  readonly jitterUs: number;
}

export const FAR_PATH: FarPath = { delayUs: 10_000, jitterUs: 20 };

/** The program is built for one kind of machine, and a package may be for another. */
export const hasFarPath = (): boolean => spawnSync(PROGRAM).status === USAGE_STATUS;

/** client – router – modem – far path – server. The path stops by itself after `limitSeconds`. */
export async function acrossLine(
  lab: Lab,
  { delayUs, jitterUs }: FarPath = FAR_PATH,
  limitSeconds = 3600,
): Promise<Line> {
  const ns = lab.namespace('far');
  const [server, serverSide] = addVeth([lab.namespace('server'), 'eth0'], [ns, 'server0']);
  const line = modemTo(lab, (modem): [Device, Device] => [
    server,
    addVeth([modem, 'line0'], [ns, 'modem0'])[0],
  ]);
  // A packet socket passes on neither a GSO packet nor a checksum that is yet to be finished.
  setOffloads(line.modem.up, NO_OFFLOADS);
  const args = [delayUs, jitterUs, limitSeconds].map((it) => String(Math.ceil(it)));
  await ns.spawn(PROGRAM, 'modem0', serverSide.name, ...args).waitForOutput(/^ready$/m);
  return line;
}
