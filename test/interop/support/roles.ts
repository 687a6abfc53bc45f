import { expect, type TestContext } from 'vitest';
import { Endpoint } from '../../../host/udp/endpoint.js';
import { Daemon, Lab, shapeOnIfb, type Router, type Topology } from '../../../lab/index.js';
import { likeWires } from '../../network/support/rig.js';

/** The queues put an uncorrected client about 10 ms off. */
export const QUEUED_NS = 3e6;

/** A topology whose hosts verify checksums, until the test ends. */
export function network<T extends Topology>(build: (lab: Lab) => T, test: TestContext): T {
  const lab = new Lab();
  test.onTestFinished(() => lab.close());
  return likeWires(build(lab));
}

/** Starts ntptc with a counted bottleneck on each port. */
export function startRouter({ ns, lan, wan }: Router, [lanRole, wanRole]: string[], globals = {}) {
  const ports = {
    lan0: { role: lanRole, queue: shapeOnIfb(lan) },
    wan0: { role: wanRole, queue: shapeOnIfb(wan) },
  };
  return Daemon.start(ns, { ...globals, ports });
}

export const BOTH_ROLES = ['clients', 'servers'];

/** Shows that a small offset is not owed to an empty queue. */
export async function expectQueued(daemon: Daemon, port: string) {
  const seconds = await daemon.metric('ntptc_residence_seconds_sum', { port });
  const packets = await daemon.metric('ntptc_residence_seconds_count', { port });
  expect((seconds * 1e9) / packets, `mean residence at ${port}`).toBeGreaterThan(QUEUED_NS);
}

/**
 * Keeps about 50 ms in the queue towards the server, for clients that ask too seldom to be judged
 * by a median. Each packet that arrives releases the next, so the queue neither drains nor grows.
 */
export function holdQueue({ client, server, router }: Topology) {
  const { lab } = router.ns;
  router.ns.tc('qdisc change dev ifb-wan0 root tbf rate 1mbit burst 2kb limit 1mb');
  const [source, sink] = [client, server].map(({ ns, ipv4 }) =>
    lab.own(ns.enter(() => new Endpoint({ address: ipv4 }))),
  ) as [Endpoint, Endpoint];
  const send = () => source.send(Buffer.alloc(1200), sink.local);
  sink.listen(send);
  for (let n = 0; n < 6; n++) send();
}
