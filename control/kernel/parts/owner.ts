import { createHash } from 'node:crypto';
import { existsSync, readdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { Hook } from '../../bpf/links.js';
import { type Device, kindOf } from '../sys/devices.js';
import type { Filter } from '../sys/filters.js';
import type { HookQdisc } from './layout.js';

export const PROGRAM_PREFIX = 'ntptc_';

export interface PinnedLink {
  readonly ifindex: number;
  readonly hook: Hook;
  readonly path: string;
}

/** Records that ntptc has added such a qdisc to the device. */
export interface QdiscMark {
  readonly ifindex: number;
  readonly kind: HookQdisc;
}

/**
 * The marks by which the kernel's objects are known to be ours. Each is set by the call that makes
 * the object, or before it, so a crash leaves nothing unmarked. All derive from the pin directory,
 * so instances with different directories leave each other alone.
 */
export class Owner {
  readonly pinDir: string;
  readonly mapsDir: string;
  /** Pinned programs, named by ID. */
  readonly programsDir: string;
  /** Pinned links, named by ifindex: a name can change, and can hold a dot, which bpffs refuses. */
  readonly linksDir: string;
  /** An empty directory for each clsact or ingress qdisc that we made. */
  readonly clsactDir: string;
  /** An empty directory, named after the network namespace that the pins serve. */
  readonly namespaceDir: string;
  readonly filterHandle: number;
  /** Marks the filters that are not a port's own programs: those for relays, holds and bypasses. */
  readonly auxiliaryHandle: number;
  private readonly oldRedirectCookie: string;
  private readonly tag: string;
  /** Marks a redirect that we added for sqm-scripts. It is theirs, and outlasts a detach. */
  readonly standInCookie: string;
  /** Addresses mark our devices. An alias would take a second command, and a crash could come first. */
  readonly macvlanAddress: string;
  readonly relayAddress: string;
  /** The ends of the hold device, which their addresses mark likewise. */
  readonly holdEnds: Record<'program' | 'sleep', { name: string; address: string }>;

  constructor(pinDir: string) {
    this.pinDir = resolve(pinDir);
    this.mapsDir = join(this.pinDir, 'maps');
    this.programsDir = join(this.pinDir, 'programs');
    this.linksDir = join(this.pinDir, 'links');
    this.clsactDir = join(this.pinDir, 'clsact');
    this.namespaceDir = join(this.pinDir, 'namespace');
    const tag = createHash('sha256').update(this.pinDir).digest().subarray(0, 4);
    this.filterHandle = tag.readUInt32BE() >>> 1 || 1;
    this.auxiliaryHandle = this.filterHandle + 2 ** 31;
    this.oldRedirectCookie = Buffer.concat([Buffer.from('ntptc'), tag]).toString('hex');
    this.standInCookie = Buffer.concat([Buffer.from('ntptc-sqm'), tag]).toString('hex');
    this.tag = tag.toString('hex');
    this.macvlanAddress = this.addressWith('6e:71');
    this.relayAddress = this.addressWith('6e:6c');
    this.holdEnds = {
      program: { name: `ntptc-h${this.tag}`, address: this.addressWith('6e:68') },
      sleep: { name: `ntptc-s${this.tag}`, address: this.addressWith('6e:73') },
    };
  }

  addressWith(firstOctets: string): string {
    return firstOctets + this.tag.replace(/../g, ':$&');
  }

  programPath(programId: number): string {
    return join(this.programsDir, String(programId));
  }

  linkPath(ifindex: number, hook: Hook): string {
    return join(this.linksDir, `${ifindex}-${hook}`);
  }

  pinnedLinks(): PinnedLink[] {
    return entriesOf(this.linksDir).flatMap((name) => {
      const [, ifindex, hook] = /^(\d+)-(ingress|egress|xdp)$/.exec(name) ?? [];
      const path = join(this.linksDir, name);
      return hook ? [{ ifindex: Number(ifindex), hook: hook as Hook, path }] : [];
    });
  }

  oldQueueLinks(): { port: number; path: string }[] {
    return entriesOf(this.linksDir)
      .filter((name) => /^\d+-relay$/.test(name))
      .map((name) => ({ port: parseInt(name), path: join(this.linksDir, name) }));
  }

  hookQdiscMark(ifindex: number, kind: HookQdisc): string {
    return join(this.clsactDir, kind === 'clsact' ? String(ifindex) : `${ifindex}-ingress`);
  }

  markedHookQdiscs(): QdiscMark[] {
    return entriesOf(this.clsactDir).flatMap((name) => {
      const [, ifindex, ingress] = /^(\d+)(-ingress)?$/.exec(name) ?? [];
      return ifindex ? [{ ifindex: Number(ifindex), kind: ingress ? 'ingress' : 'clsact' }] : [];
    });
  }

  ownsProgram(filter: Filter): boolean {
    return filter.handle === this.filterHandle && !!filter.program?.name.startsWith(PROGRAM_PREFIX);
  }

  ownsAuxiliary({ handle, program }: Filter): boolean {
    return handle === this.auxiliaryHandle && !!program?.name.startsWith(PROGRAM_PREFIX);
  }

  /** See upgrade/old-queues.ts. */
  ownsOldRedirect(filter: Filter): boolean {
    return filter.actions[0]?.cookie === this.oldRedirectCookie;
  }

  owns(filter: Filter): boolean {
    return this.ownsProgram(filter) || this.ownsAuxiliary(filter) || this.ownsOldRedirect(filter);
  }

  ownsMacvlan(device: Device): boolean {
    return kindOf(device) === 'macvlan' && device.address === this.macvlanAddress;
  }

  ownsRelay(device: Device): boolean {
    return kindOf(device) === 'ifb' && device.address === this.relayAddress;
  }

  isHoldEnd(device: Device, end: 'program' | 'sleep'): boolean {
    return kindOf(device) === 'veth' && device.address === this.holdEnds[end].address;
  }
}

/** Whether this is an end of any instance's hold device. */
export function isHoldDevice(device: Device): boolean {
  return kindOf(device) === 'veth' && /^ntptc-[hs][\da-f]{8}$/.test(device.ifname);
}

export function entriesOf(directory: string): string[] {
  return existsSync(directory) ? readdirSync(directory) : [];
}
