// The commands of sqm-scripts with cake, on a kernel whose tcx, or lack of it, is real.
import { expect, it } from 'vitest';
import { routed, waitFor } from '../../lab/index.js';
import { sampleMany } from '../support/accuracy.js';
import { BOTH_ROLES, expectExchangesAccurate, Hosts } from '../network/support/exchange.js';
import { likeWires, useRig } from '../network/support/rig.js';
import { Sqm } from '../network/support/sqm.js';

const rig = useRig((lab) => likeWires(routed(lab)));

it("keeps SQM's shaping and its own corrections, while cake's rate changes twenty times a second", async () => {
  const { ns } = rig.router;
  const sqm = new Sqm(ns, 'wan0', 'ifb4wan0', 'cake bandwidth 1mbit besteffort rtt 2s');
  await rig.clock.configure(BOTH_ROLES);
  sqm.start();
  await waitFor('the bypass', () =>
    /ntptc_bypass[^]*mirred/.test(ns.tc('filter show dev wan0 ingress')),
  );
  const { repairs } = rig.clock.state('wan0');
  const changes = `for n in $(seq 1000); do echo "qdisc change dev ${sqm.ifb} root cake bandwidth $((950 + n % 50))kbit"; sleep 0.05; done`;
  const retuning = ns.spawn('sh', '-c', `${changes} | tc -batch -`);

  const hosts = new Hosts(rig);
  const exchanges = await sampleMany(() => hosts.queuedExchange('back'));

  expect(retuning.running).toBe(true);
  retuning.destroy();
  expectExchangesAccurate(exchanges);
  expect(rig.clock.state('wan0')).toMatchObject({ attached: true, repairs });
});
