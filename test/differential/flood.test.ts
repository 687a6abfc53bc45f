// One host floods the router with keyed requests. Another host must keep what it had without that.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, onTestFinished } from 'vitest';
import { NTP_PORT } from '../../host/ntp/packet.js';
import { Endpoint } from '../../host/udp/endpoint.js';
import { SO_RCVBUFFORCE } from '../../host/udp/socket-options.js';
import { natted, type Host } from '../../lab/index.js';
import { BOTH_ROLES, request, responseTo, withSettings } from '../network/support/exchange.js';
import { BALLAST, queuesDrained } from '../network/support/queue.js';
import { useRig } from '../network/support/rig.js';
import { Station } from '../network/support/station.js';
import { SAMPLES } from '../support/accuracy.js';
import { mac } from '../../lab/packets/ntp-packets.js';

const REQUESTS_PER_MS = 3;
const MAX_REQUESTS = 60_000;
/** Long enough for the flood to use up any burst that a budget allows. */
const HEAD_START_MS = 1000;

/** At the queue's rate, this takes 50 ms. */
const BALLAST_PACKETS = 60;
/** Added to every request's residence, so every response is to be held for at least this long. */
const LATENCY_NS = 5e6;
const [FLOODER, ITS_SERVER] = ['198.18.0.9', '198.18.1.9'];

const rig = useRig((lab) => {
  const topology = natted(lab);
  const addAlias = ({ ns, mac }: Host, address: string, port: string) => {
    ns.ip(`address add ${address}/24 dev eth0`);
    topology.router.ns.ip(`neighbour add ${address} lladdr ${mac} dev ${port} nud permanent`);
  };
  addAlias(topology.client, FLOODER, 'lan0');
  addAlias(topology.server, ITS_SERVER, 'wan0');
  return topology;
});

function openEndpoint({ ns }: Host, address: string, port = 0): Endpoint {
  const endpoint = ns.enter(() => new Endpoint({ address, port }));
  onTestFinished(() => endpoint.close());
  endpoint.setOption(SO_RCVBUFFORCE, 4 << 20);
  return endpoint;
}

/** Floods a server that answers, until the test ends. The result sends what is due at once. */
function startFlood(portCount: number): () => void {
  const server = openEndpoint(rig.server, ITS_SERVER, NTP_PORT);
  server.listen(({ data, from }) => server.send(responseTo(data, {}, mac(24)), from));
  const ports = Array.from({ length: portCount }, () => openEndpoint(rig.client, FLOODER));
  const startMs = performance.now();
  let sent = 0;
  const sendDue = () => {
    const due = Math.min(MAX_REQUESTS, REQUESTS_PER_MS * (performance.now() - startMs));
    // After a stall it does not catch up, which would overfill the queue and lose the other's packets.
    for (sent = Math.max(sent, Math.floor(due) - 50); sent < due; sent++)
      ports[sent % portCount].send(request({}, mac(24)), server.local);
  };
  const timer = setInterval(sendDue, 1);
  onTestFinished(() => clearInterval(timer));
  return sendDue;
}

it.each([1, 200])(
  "beside 3,000 requests a second from %i ports, another host's go first and are held",
  async (portCount) => {
    const each = {
      lan0: { ingressLatency: `${LATENCY_NS}ns` },
      wan0: { queue: { rate: '10mbit' } },
    };
    await rig.clock.configure(withSettings(BOTH_ROLES, {}, each));
    await queuesDrained(rig.router.ns);
    const client = new Station(rig.client.ns, rig.client.ipv4);
    const server = new Station(rig.server.ns, rig.server.ipv4, NTP_PORT);
    const sendFlood = startFlood(portCount);
    await sleep(HEAD_START_MS);

    const tally = { first: 0, held: 0 };
    for (let n = 0; n < SAMPLES; n++) {
      const ballastSent = server.ballastReceived + BALLAST_PACKETS;
      for (let m = 0; m < BALLAST_PACKETS; m++) client.endpoint.send(BALLAST, server.address);
      // The flood has paused meanwhile, which would leave some of the share free.
      sendFlood();
      const asked = await client.carry(server, request({}, mac(24)));
      const answered = await server.carry(client, responseTo(asked.data, {}, mac(24)), asked.from);
      if (asked.ballast!.received < ballastSent) tally.first++;
      if (answered.delayNs > 0.9 * LATENCY_NS) tally.held++;
      await sleep(200);
    }

    // If this process stalls, the ballast has left before the request is sent.
    expect.soft(tally.first, 'requests that went first').toBeGreaterThanOrEqual(0.75 * SAMPLES);
    expect.soft(tally.held, 'responses that were held').toBeGreaterThanOrEqual(SAMPLES - 1);
  },
);
