// The kernel's side of the daemon. Start-up, an API call, a reload and a netlink event all take one
// path: read what the kernel has (state/observed.ts), work out what the settings ask for
// (state/desired.ts), and apply the difference (apply/converge.ts).
//
//   service.ts      the Clock: runs one change at a time, under a lock
//   scheduler.ts    decides when to resync, that is, to take that path with unchanged settings
//   reconciler.ts   takes the path, and rolls a failed change back
//   state/          reads and compares, and changes nothing
//   apply/          changes programs, qdiscs, redirects, IFBs, the hold device and the port table
//   sys/            netlink, iproute2, sysfs and locks
export { detachAll } from './detach.js';
export { openClock } from './service.js';
export type { Log } from './state-log.js';
export { isDaemonRunning } from './sys/lock.js';
