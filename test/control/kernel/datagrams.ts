import { Ecn } from '../../../host/udp/datagram.js';
import { Endpoint } from '../../../host/udp/endpoint.js';
import { SO_RCVBUFFORCE } from '../../../host/udp/socket-options.js';
import { rig } from './rig.js';

/**
 * Sends datagrams of 1000 octets, by default from the client, and counts those that reach the other
 * host. They are ECN-capable, so cake and fq_codel mark one that has waited long, and drop none.
 */
export function datagrams(hosts = [rig.net.client, rig.net.server]) {
  const [sender, receiver] = hosts.map(({ ns, ipv4 }) =>
    rig.lab.own(ns.enter(() => new Endpoint({ address: ipv4 }))),
  );
  sender.setEcn(Ecn.ect0);
  receiver.setOption(SO_RCVBUFFORCE, 4 << 20);
  const flow = {
    sent: 0,
    received: 0,
    send(count) {
      for (let n = 0; n < count; n++, flow.sent++) sender.send(Buffer.alloc(1000), receiver.local);
    },
  };
  receiver.listen(() => flow.received++);
  return flow;
}
