export { detachAll } from './detach.js';
export { type Log, openClock } from './kernel-clock.js';
