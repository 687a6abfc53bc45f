export { detachAll } from './detach.js';
export { type Log, openClock } from './service.js';
