import { Endpoint, type EndpointOptions } from './udp/endpoint.js';

/** How a host's datagrams travel. */
export interface TransportOptions {
  readonly protocol?: EndpointOptions['protocol'];
  readonly dscp?: number;
  /** The TTL or hop limit of what is sent. */
  readonly ttl?: number;
  /** Datagrams that arrive with less are dropped (RFC 5082). */
  readonly minTtl?: number;
  /** The octets that a UDP-Lite checksum covers, its header included. */
  readonly coverage?: number;
  readonly minCoverage?: number;
}

/** An endpoint with kernel timestamps. If it, or `prepare`, fails, nothing stays open. */
export function openEndpoint(
  local: EndpointOptions,
  { protocol, dscp, ttl, minTtl, coverage, minCoverage }: TransportOptions,
  prepare?: (endpoint: Endpoint) => void,
): Endpoint {
  const endpoint = new Endpoint({ ...local, protocol, timestamps: true });
  try {
    if (dscp !== undefined) endpoint.setDscp(dscp);
    if (ttl !== undefined) endpoint.setTtl(ttl);
    if (minTtl !== undefined) endpoint.setMinTtl(minTtl);
    if (coverage !== undefined) endpoint.setChecksumCoverage(coverage);
    if (minCoverage !== undefined) endpoint.setMinCoverage(minCoverage);
    prepare?.(endpoint);
    return endpoint;
  } catch (error) {
    endpoint.close();
    throw error;
  }
}
