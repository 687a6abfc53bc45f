import { expect, it, onTestFinished } from 'vitest';
import { Endpoint, type Datagram } from '../../host/udp/endpoint.js';
import { routed, type Host, type IpVersion } from '../../lab/index.js';
import { IF_UDP_LITE } from '../support/udp-lite.js';
import { Inbox } from './support/inbox.js';
import { IP_VERSIONS, LAN_TO_WAN, likeWires, MODES, useRig } from './support/rig.js';
import { expectCorrected, REQUEST } from './support/stamps.js';

const rig = useRig((lab) => likeWires(routed(lab)));

function open(host: Host, ip: IpVersion, port = 0) {
  const endpoint = host.ns.enter(
    () => new Endpoint({ address: host[ip], port, protocol: 'udp-lite' }),
  );
  onTestFinished(() => endpoint.close());
  return endpoint;
}

it.each(MODES.flatMap((mode) => IP_VERSIONS.map((ip) => [mode, ip] as const)))(
  "the receiver's kernel accepts UDP-Lite at every coverage (%s, %s)",
  IF_UDP_LITE,
  async (mode, ip) => {
    await rig.clock.configure({ lan0: { mode }, wan0: { mode } }, { protocols: { udpLite: true } });
    const [client, server] = [open(rig.client, ip), open(rig.server, ip, 123)];
    const inbox = new Inbox<Datagram>();
    server.listen((datagram) => inbox.put(datagram));

    for (let coverage = 8; coverage <= 8 + REQUEST.length; coverage++) {
      client.setChecksumCoverage(coverage);
      client.send(REQUEST, server.local);
      expectCorrected(await inbox.next(), LAN_TO_WAN);
    }
    expect(rig.clock.counted('udplite')).toEqual({ 'wan0 corrected': REQUEST.length + 1 });
  },
);
