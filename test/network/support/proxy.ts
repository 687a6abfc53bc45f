// A transparent proxy for UDP on the router, as TPROXY has it.
import { onTestFinished } from 'vitest';
import { NTP_PORT } from '../../../host/ntp/packet.js';
import { Endpoint, type Datagram } from '../../../host/udp/endpoint.js';
import type { Host, IpVersion, Topology } from '../../../lab/index.js';
import { IP_TRANSPARENT } from '../../support/transparent.js';

const PROXY_PORT = 1123;

/** Until the test ends, the router takes the client's NTP, asks the server itself, and answers in its name. */
export function startProxy({ router, server }: Topology<Host>, ip: IpVersion): void {
  const { ns } = router;
  const version = ip === 'ipv4' ? '-4' : '-6';
  const open = (address: string, port = 0): Endpoint => {
    const endpoint = ns.enter(() => new Endpoint({ address, port }));
    onTestFinished(() => endpoint.close());
    return endpoint;
  };
  // An Endpoint binds as it opens, which is before it can be made transparent.
  ns.sysctl({ [`${ip}/ip_nonlocal_bind`]: 1 });
  const listener = open(router.lan[ip], PROXY_PORT);
  const [upstream, impostor] = [open(router.wan[ip]), open(server[ip], NTP_PORT)];
  for (const endpoint of [listener, impostor]) endpoint.setOption(IP_TRANSPARENT, 1);

  let latest: Datagram;
  listener.listen((datagram) => {
    latest = datagram;
    upstream.send(datagram.data, { address: server[ip], port: NTP_PORT });
  });
  upstream.listen(({ data }) => impostor.send(data, latest.from));

  ns.run('ip', version, ...'rule add fwmark 1 table 100'.split(' '));
  ns.run('ip', version, ...'route replace local default dev lo table 100'.split(' '));
  ns.run(
    'nft',
    `table inet proxy {
      chain prerouting {
        type filter hook prerouting priority mangle
        iifname ${router.lan.name} udp dport ${NTP_PORT} tproxy to :${PROXY_PORT} meta mark set 1
      }
    }\n`,
  );
  onTestFinished(() => {
    ns.run('nft', 'delete table inet proxy');
    ns.run('ip', version, ...'rule delete fwmark 1 table 100'.split(' '));
  });
}
