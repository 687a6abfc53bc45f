import { closeSync } from 'node:fs';
import { messageOf } from '../../control/errors.js';
import { sendto, socket, SOCK_CLOEXEC, SOCK_DGRAM } from '../../ffi/libc.js';
import { log } from '../output.js';

const AF_UNIX = 1;

/** The protocol of sd_notify(3). Node has no Unix datagram sockets of its own. */
export function notifySystemd(state: string): void {
  const path = process.env.NOTIFY_SOCKET;
  if (!path) return;
  const name = Buffer.concat([Buffer.of(AF_UNIX, 0), Buffer.from(path.replace(/^@/, '\0'))]);
  const message = Buffer.from(state);
  let fd: number | undefined;
  try {
    fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    sendto(fd, message, message.length, 0, name, name.length);
  } catch (error) {
    log.warn(`cannot tell systemd ${state}: ${messageOf(error)}`);
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}
