export { builtFile } from './built.js';
export { Daemon, NTPTC, type DaemonOptions } from './ntptc/daemon.js';
export { httpRequest } from './ntptc/http.js';
export { Lab, withLab } from './lab.js';
export { addVeth, setOffloads, type Device, type LinkOptions } from './network/link.js';
export { Namespace } from './namespace.js';
export { LabProcess } from './process.js';
export type { Resources } from './resources.js';
export {
  addAddresses,
  bridged,
  connectSubnet,
  natted,
  routed,
  series,
} from './network/topology.js';
export type { Host, IpVersion, Router, Topology } from './network/topology.js';
export { waitFor } from './wait.js';
export { shapeOnIfb, shapePort } from './network/bottleneck.js';
export {
  behindModem,
  MODEM_BITS_PER_SECOND,
  setLineSpeed,
  type Direction,
  type Line,
} from './network/modem.js';
export {
  addOperatorShaper,
  SHAPER_BITS_PER_SECOND,
  type Queueing,
} from './network/operator-shaper.js';
export { TcpLoad, type TcpRate } from './load/tcp-load.js';
export { acrossLine } from './network/far-path.js';
export { LOADS, type LoadName } from './load/loads.js';
export { startCrossTraffic } from './load/cross-traffic.js';
export { atPace, measureOneWay, OneWayMeter } from './measure/one-way.js';
export type { OneWayResult, Pace } from './measure/one-way.js';
export { udpChecksumErrors } from './network/udp-counters.js';
export { measureExchanges } from './measure/exchanges.js';
