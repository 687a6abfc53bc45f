// The kernel's side of the daemon. Start-up, an API call, a reload, a repair, a rollback and a
// detach all take one path: observe the kernel, plan the steps to a goal, and execute them.
//
//   service.ts      the Clock: runs one change at a time, under a lock
//   scheduler.ts    decides when to resync, that is, to take that path with unchanged settings
//   reconciler.ts   takes the path, and rolls a failed change back
//   preview.ts      takes it as far as the plan, for `ntptc plan`
//   parts/          what ntptc puts in the kernel, and the marks by which it knows them
//   observe/        reads the kernel, and changes nothing
//   plan/           pure: settings and an observation in, steps and warnings out
//   execute/        a function for each kind of step
//   sys/            netlink, iproute2, sysfs and locks
export { detachAll } from './detach.js';
export { previewFile } from './preview.js';
export { openClock } from './service.js';
export type { Log } from './state-log.js';
export { isDaemonRunning } from './sys/lock.js';
