// How `ntptc reload` reaches a daemon on the same machine without a token: an abstract Unix socket.
// Any user can connect to such a socket, or take its name first, so each end asks the kernel which
// user the other is. To connect is to ask for a reload. The answer is DONE or the reason for failure.
import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { text } from 'node:stream/consumers';
import type { Address } from '../../api/server.js';
import { reasonOf } from '../../control/config/errors.js';
import { OperatorError } from '../../control/errors.js';
import { getsockopt } from '../../ffi/libc.js';
import { log } from '../output.js';

const SOL_SOCKET = 1;
const SO_PEERCRED = 17;
const SUN_PATH_BYTES = 108;
const DONE = 'done';

/** A daemon has a socket for each: its process ID, and the address to which its API is bound. */
export type DaemonName = number | Address;

/** Some versions of Node pad a short name with zeros and others refuse zeros, so dots fill it up. */
function pathOf(name: DaemonName): string {
  const suffix = typeof name === 'number' ? name : `${name.host}:${name.port}`;
  return `\0ntptc/reload/${suffix}`.padEnd(SUN_PATH_BYTES, '.');
}

/** The user at the other end, unless that is root or the user of this process. */
function strangerAt(socket: Socket): number | undefined {
  // Node has no public way to get a socket's descriptor.
  const { fd } = (socket as unknown as { _handle: { fd: number } })._handle;
  const ucred = Buffer.alloc(12);
  getsockopt(fd, SOL_SOCKET, SO_PEERCRED, ucred, Uint32Array.of(ucred.length));
  const uid = ucred.readUInt32LE(4);
  return uid === 0 || uid === process.geteuid?.() ? undefined : uid;
}

/** `reload` resolves with the reason for a failure. The socket lasts until the process exits. */
export async function serveReloads(
  name: DaemonName,
  reload: () => Promise<string | undefined>,
): Promise<void> {
  const server = createServer((socket) => {
    socket.on('error', () => undefined); // The client has stopped waiting.
    const outcome =
      strangerAt(socket) === undefined
        ? reload()
        : Promise.resolve('only root may reload the daemon; use sudo');
    void outcome.then((failure) => socket.end(failure ?? DONE, () => socket.destroy()));
  });
  // Whoever has taken the name must not be able to keep the daemon from running.
  const warn = (error: unknown): void =>
    log.warn(
      `"ntptc reload" may not reach this daemon: ${reasonOf(error).replaceAll('\0', '')}; ` +
        'see who has its socket with "ss -xlp | grep ntptc/reload", or reload with SIGHUP',
    );
  server.on('error', warn).unref();
  await once(server.listen(pathOf(name)), 'listening').catch(() => undefined);
}

/** Reloads the first of these daemons that exists, and waits for the outcome. False if none does. */
export async function reloadLocally(names: readonly DaemonName[]): Promise<boolean> {
  for (const name of names) {
    const socket = connect(pathOf(name));
    if (!(await once(socket, 'connect').catch(() => false))) continue;
    const stranger = strangerAt(socket);
    if (stranger !== undefined) {
      socket.destroy();
      throw new OperatorError(
        `the daemon's reload socket belongs to user ${stranger}, not to root; if ntptc runs as ` +
          'that user, run this command as that user too, and otherwise send the daemon SIGHUP',
      );
    }
    const answer = await text(socket).catch(() => '');
    if (answer === DONE) return true;
    throw new OperatorError(
      `the reload failed: ${answer || 'the daemon ended before it answered; see its log'}`,
    );
  }
  return false;
}
