import { attempt, failedWith } from '../../ffi/libc.js';
import { interfaceIndex } from './interface.js';
import {
  AF_INET,
  decodeSocketAddress,
  encodeSocketAddress,
  familyOf,
  isMulticast,
  splitZone,
} from './socket-address.js';
import { getSocketOption, setSocketOption, SOL_IP, SOL_IPV6 } from './socket-options.js';

/** The protocol-independent requests of RFC 3678, section 5. */
const MCAST = {
  join: 42,
  block: 43,
  unblock: 44,
  leave: 45,
  joinSource: 46,
  leaveSource: 47,
  filter: 48,
};
const STORAGE_BYTES = 128;
/** `group_req`, `group_source_req` and `group_filter` all begin with an interface and a group. */
const REQUEST = { index: 0, group: 8, end: 136 };
const FILTER = { mode: 136, count: 140, sources: 144 };
const MCAST_INCLUDE = 1;

export interface Membership {
  /** A name or index. By default the group's zone, or else the route to the group, decides. */
  readonly interface?: string | number | undefined;
  /** Only this sender (source-specific multicast). */
  readonly source?: string | undefined;
}

export interface SourceFilter {
  readonly mode: 'include' | 'exclude';
  readonly sources: readonly string[];
}

/** One group on one interface of a socket. */
export class Group {
  private readonly level: number;
  private readonly index: number;

  constructor(
    private readonly fd: number,
    private readonly address: string,
    device?: string | number,
  ) {
    if (!isMulticast(address)) throw new RangeError(`${address} is not a multicast group`);
    const name = device ?? splitZone(address)[1];
    this.index = name === undefined ? 0 : interfaceIndex(name, fd);
    this.level = familyOf(address) === AF_INET ? SOL_IP : SOL_IPV6;
  }

  join(source?: string): void {
    this.change('join', source === undefined ? MCAST.join : MCAST.joinSource, source);
  }

  leave(source?: string): void {
    this.change('leave', source === undefined ? MCAST.leave : MCAST.leaveSource, source);
  }

  block(source: string): void {
    this.change(`block ${source} in`, MCAST.block, source);
  }

  unblock(source: string): void {
    this.change(`unblock ${source} in`, MCAST.unblock, source);
  }

  setFilter({ mode, sources }: SourceFilter): void {
    if (!['include', 'exclude'].includes(mode)) {
      throw new RangeError(`a source filter's mode is "include" or "exclude", not "${mode}"`);
    }
    const request = Buffer.concat([
      this.request(FILTER.sources),
      ...sources.map((source) => this.encodeSource(source)),
    ]);
    request.writeUInt32LE(mode === 'include' ? MCAST_INCLUDE : 0, FILTER.mode);
    request.writeUInt32LE(sources.length, FILTER.count);
    // Linux filters only a group that the socket has joined.
    const joinedNow = this.joinUnlessMember();
    try {
      this.submit(`filter ${sources.length} sources of`, MCAST.filter, request);
    } catch (error) {
      if (joinedNow) this.leave();
      throw error;
    }
  }

  getFilter(): SourceFilter {
    if (this.index === 0) throw new Error(`name the interface of the filter for ${this.address}`);
    const count = this.readFilter(0).readUInt32LE(FILTER.count);
    const raw = this.readFilter(count);
    return {
      mode: raw.readUInt32LE(FILTER.mode) === MCAST_INCLUDE ? 'include' : 'exclude',
      sources: Array.from(
        { length: count },
        (_, n) => decodeSocketAddress(raw.subarray(FILTER.sources + n * STORAGE_BYTES)).address,
      ),
    };
  }

  private readFilter(room: number): Buffer {
    const request = this.request(FILTER.sources + room * STORAGE_BYTES);
    request.writeUInt32LE(room, FILTER.count);
    return this.explained('read the filter of', () =>
      getSocketOption(this.fd, [this.level, MCAST.filter], request),
    );
  }

  private joinUnlessMember(): boolean {
    try {
      this.join();
      return true;
    } catch (error) {
      if (failedWith(error, 'EADDRINUSE')) return false;
      throw error;
    }
  }

  private change(verb: string, name: number, source: string | undefined): void {
    const tail = source === undefined ? [] : [this.encodeSource(source)];
    this.submit(verb, name, Buffer.concat([this.request(REQUEST.end), ...tail]));
  }

  private submit(verb: string, name: number, request: Buffer): void {
    this.explained(verb, () => setSocketOption(this.fd, [this.level, name], request));
  }

  private explained<T>(verb: string, action: () => T): T {
    try {
      return attempt(`cannot ${verb} the group ${this.address}`, action);
    } catch (error) {
      if (failedWith(error, 'ENODEV')) error.message += '; name an interface that has multicast';
      if (failedWith(error, 'EADDRNOTAVAIL')) error.message += "; check the endpoint's memberships";
      if (failedWith(error, 'ENOBUFS')) error.message += '; the limits are sysctls, see ip(7)';
      throw error;
    }
  }

  private request(size: number): Buffer {
    const request = Buffer.alloc(size);
    request.writeUInt32LE(this.index, REQUEST.index);
    encodeSocketAddress({ address: this.address, port: 0 }, this.fd).copy(request, REQUEST.group);
    return request;
  }

  private encodeSource(address: string): Buffer {
    if (familyOf(address) !== familyOf(this.address) || isMulticast(address)) {
      throw new RangeError(
        `the source ${address} must be a unicast address of the same family as ${this.address}`,
      );
    }
    return Buffer.concat([encodeSocketAddress({ address, port: 0 }, this.fd)], STORAGE_BYTES);
  }
}
