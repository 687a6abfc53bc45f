export { startBothRoles, UPLINK_QUEUE } from './both-roles.js';
export { ChronyCrowd } from './chrony-crowd.js';
export { Chronyd, type ChronyMeasurement, type ChronySourceOptions } from './chronyd.js';
export { TimeService, type HostKind } from './time-service.js';
export { Ntpsec } from './ntpsec.js';
export type { StockMeasurement } from './stock-daemon.js';
export { Ptp4l, type Ptp4lOptions, type PtpMeasurement } from './ptp4l.js';
export { unpackIntoLab } from './packages.js';
export { Timesyncd } from './timesyncd.js';
