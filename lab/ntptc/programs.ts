import { readdirSync, readlinkSync } from 'node:fs';
import type { Daemon } from './daemon.js';

/** The fdinfo file of each BPF program that the daemon has open. */
export function programsOf({ process: { pid } }: Daemon): string[] {
  const isProgram = (fd: string): boolean => {
    try {
      return readlinkSync(`/proc/${pid}/fd/${fd}`) === 'anon_inode:bpf-prog';
    } catch {
      // A connection has closed since the listing.
      return false;
    }
  };
  return readdirSync(`/proc/${pid}/fd`)
    .filter(isProgram)
    .map((fd) => `/proc/${pid}/fdinfo/${fd}`);
}
