// The program behind `startCrossTraffic`. Its one argument is a BurstPlan as JSON.
import { setTimeout as sleep } from 'node:timers/promises';
import { Endpoint } from '../../host/udp/endpoint.js';
import { anyAddressLike } from '../../host/udp/socket-address.js';
import { SO_SNDBUFFORCE } from '../../host/udp/socket-options.js';
import type { BurstPlan } from './cross-traffic.js';

const plan = JSON.parse(process.argv[2] ?? '') as BurstPlan;
const payload = Buffer.alloc(plan.payloadBytes);
const endpoint = new Endpoint({ address: anyAddressLike(plan.to.address) });
// Behind a bridge, queued packets still count against their socket.
endpoint.setOption(SO_SNDBUFFORCE, 4 << 20);

const startMs = performance.now();
console.log('sending');
for (let sent = 0, ms = 0; ms < plan.durationMs; ms = performance.now() - startMs) {
  const due = plan.isSteady
    ? (plan.packetsPerBurst * ms) / plan.drainMs
    : sent + plan.packetsPerBurst;
  for (; sent < due; sent++) endpoint.send(payload, plan.to);
  // The pause varies, so that a periodic probe meets every depth of the queue.
  await sleep(plan.isSteady ? 1 : plan.drainMs * (1.05 + 0.3 * Math.random()));
}
