import { words } from '../../control/bpf/map.js';
import { Endpoint } from '../../host/udp/endpoint.js';
import { SO_RCVBUFFORCE } from '../../host/udp/socket-options.js';
import type { Device } from '../../lab/index.js';
import { total } from './benchmark.js';
import { attachXdp, loadObject } from './rig.js';

/** In the order of `enum verdict` in sink.bpf.c. */
const VERDICTS = ['untouched', 'corrected', 'damaged'] as const;

export type Arrivals = Record<(typeof VERDICTS)[number], number>;

/**
 * Has XDP check and drop the NTP packets that reach a device. Returns the function that gives the
 * counts since it was last called.
 */
export function attachSink(device: Device, expectedPathId: number): () => Arrivals {
  const object = loadObject(device.ns.lab, 'sink');
  object.map('expected_path_id').set(words(0), words(expectedPathId));
  attachXdp(device, object.program('sink'));
  const verdicts = object.map('verdicts');
  const take = (index: number): number => {
    const count = Number(verdicts.sum(words(index))?.[0]);
    verdicts.set(words(index), Buffer.alloc(verdicts.valueSize));
    return count;
  };
  return () => Object.fromEntries(VERDICTS.map((name, index) => [name, take(index)])) as Arrivals;
}

/**
 * Opens sockets that nobody reads, and returns the function that gives how many datagrams they have
 * turned away. The first few fill them, so send some before counting.
 */
export function openFullSockets(
  { ns, name }: Device,
  ports: readonly number[],
  group?: string,
): () => number {
  for (const port of ports) {
    const socket = ns.lab.own(ns.enter(() => new Endpoint({ address: '0.0.0.0', port })));
    socket.setOption(SO_RCVBUFFORCE, 0);
    if (group) socket.joinGroup(group, { interface: name });
  }
  return () => total(ns.readProcNet('udp').match(/\d+(?= *$)/gm) ?? [], Number);
}
