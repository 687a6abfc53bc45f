import { join } from 'node:path';
import { Datapath, OBJECT_PATH } from '../../control/bpf/datapath.js';
import { BpfObject } from '../../control/bpf/object.js';
import { routed, type Host, type Lab, type Topology } from '../../lab/index.js';
import { DEFAULT_FIELD_TYPE } from '../../host/ntp/correction-field.js';
import { attachXdp, loadBareForwarder, loadObject } from '../harness/rig.js';

const BPF_XDP = 37;

/** The data path on a router's two ports, for test runs alone. */
export class HooksRig {
  readonly topology: Topology<Host>;
  readonly datapath: Datapath;
  readonly yardsticks: BpfObject;
  readonly bareForwarder: number;
  /** The kernel will not call a devmap program, so this is a copy loaded as a plain one. */
  readonly xdpEgress: number;

  constructor(lab: Lab) {
    this.topology = routed(lab);
    const { client, server, router } = this.topology;
    const open = (): BpfObject => {
      const object = lab.own(BpfObject.open(process.env.NTPTC_BPF_OBJECT || OBJECT_PATH));
      for (const map of ['ports', 'stats', 'cpu_states']) object.pinMap(map, join(lab.bpffs, map));
      return object;
    };
    this.datapath = new Datapath(open().load());
    const copy = open();
    copy.retarget('ntptc_xdp_out', BPF_XDP);
    this.xdpEgress = copy.load().program('ntptc_xdp_out');
    this.yardsticks = loadObject(lab, 'hooks');
    this.bareForwarder = loadBareForwarder(router);

    // A test run of an XDP program that is attached nowhere first rewrites the kernel's dispatcher.
    attachXdp(router.lan, this.datapath.program('xdp_ingress'));
    attachXdp(client, this.yardsticks.program('xdp_empty'));
    attachXdp(server, this.yardsticks.program('xdp_pair'));
  }

  configure(mode: 'tc' | 'xdp-forward'): void {
    const { ns, lan, wan } = this.topology.router;
    const ports = [lan, wan].map(({ name, ifindex, mac }, id) => ({
      ...({ name, ifindex, mac, id, mode, role: 'transit', managedBelow: 'none' } as const),
      ...{ maxCorrectionNs: 10_000_000_000n, ingressLatencyNs: 0n, egressLatencyNs: 0n },
      ...{ xdpForwards: mode === 'xdp-forward', xdpTransmits: true, partialChecksums: false },
      txTrack: false,
    }));
    const settings = {
      fieldType: DEFAULT_FIELD_TYPE,
      checksum: 'complement',
      protocols: { ntpv4: true, ntpv5: true, ptp: false, udpLite: false },
      measureUncounted: false,
      kernelTimestamps: false,
      hold: false,
      clientTable: true,
      awareServers: [],
      exempt: [],
      ntpPorts: [123],
      observe: false,
      ptp: { twoStep: false, mutableCorrection: false },
      ports: new Map(ports.map((port) => [port.name, port])),
    } as const;
    ns.enter(() => this.datapath.configure(settings, ports));
  }

  corrected(): number {
    return ['lan0', 'wan0']
      .flatMap((port) => this.datapath.stats(port).packets)
      .filter(({ result }) => result === 'corrected')
      .reduce((sum, { count }) => sum + Number(count), 0);
  }
}
