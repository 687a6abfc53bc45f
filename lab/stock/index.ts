export { Chronyd, type ChronyMeasurement, type ChronySourceOptions } from './chronyd.js';
export { Ntpsec } from './ntpsec.js';
export type { StockMeasurement } from './stock-daemon.js';
