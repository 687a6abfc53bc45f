import { join } from 'node:path';
import { afterAll, expect } from 'vitest';
import { Datapath, OBJECT_PATH, type DatapathPort } from '../../../control/bpf/datapath.js';
import { BpfObject } from '../../../control/bpf/object.js';
import { resolveConfig } from '../../../control/config/resolve.js';
import type { PortSettings, Prefix } from '../../../control/settings.js';
import { Lab } from '../../../lab/index.js';
import { FIELD_TYPE } from '../../../lab/packets/ntp-packets.js';
import { Harness, type TcContext, type TcRun } from './harness.js';
import { networkLayer } from './model-ip.js';
import type { Rules } from './model.js';
import { enterRouter, IFB_IFINDEX, LAN, stayOnThisCpu, UNMANAGED, WAN } from './network.js';
import {
  runXdp,
  TC_ACT_UNSPEC,
  XDP_PASS,
  XDP_REDIRECT,
  type Run,
} from '../../../lab/packets/test-run.js';

const BPF_XDP = 37;

/** The ways through the programs: the three port modes, and ports with no Ethernet header. */
export const ENTRIES = ['tc', 'tc-l3', 'xdp', 'xdp-forward'] as const;
export type Entry = (typeof ENTRIES)[number];

/** So wide that no stall of a busy machine reaches it. */
export const LIMIT_NS = 100_000_000_000n;

export interface Setup extends Partial<
  Pick<Rules, 'ntpv4' | 'ntpv5' | 'ptp' | 'udpLite' | 'fieldType' | 'checksum'>
> {
  awareServers?: Prefix[];
  hold?: boolean;
  mutableCorrection?: boolean;
  lan?: Partial<DatapathPort & PortSettings>;
  wan?: Partial<DatapathPort & PortSettings>;
}

/** Another build of the data path, and the maps of its own that every program must see. */
export interface Build {
  path?: string;
  sharedMaps?: string[];
}

export interface Passage {
  frame: Buffer;
  /** XDP forwarded the frame, and so has also done a router's work on it. */
  redirected: boolean;
}

/** What the counters gained. `counted` has keys such as `wan ntpv4 corrected`. */
export interface Tally {
  counted: Record<string, number>;
  /** The index of the bucket of each residence time observed at either port. */
  buckets: number[];
  sumNs: bigint;
}

/** The loaded data path with two ports, `lan` and `wan`, fed through BPF_PROG_TEST_RUN. */
export class Rig {
  readonly object: BpfObject;
  readonly datapath: Datapath;
  private readonly harness: Harness;
  private readonly xdpEgress: number;
  private entry: Entry = 'tc';
  /** What the model needs to know of the set-up, for a packet from `lan` to `wan`. */
  rules!: Rules;
  calibrationNs = 0n;

  constructor(lab: Lab, { path = OBJECT_PATH, sharedMaps = [] }: Build) {
    const open = () => {
      const object = BpfObject.open(path);
      for (const map of ['ports', 'stats', 'cpu_states', ...sharedMaps])
        object.pinMap(map, join(lab.bpffs, map));
      return lab.own(object);
    };
    this.object = open().load();
    this.datapath = new Datapath(this.object);
    this.datapath.devices.replace([
      ...[LAN, WAN, UNMANAGED].map(({ ifindex }) => ({ ifindex, isIfb: false })),
      { ifindex: IFB_IFINDEX, isIfb: true },
    ]);
    this.harness = lab.own(new Harness());
    // The kernel will not test-run a devmap program, so it is loaded again as a plain one.
    const copy = open();
    copy.retarget('ntptc_xdp_out', BPF_XDP);
    this.xdpEgress = copy.load().program('ntptc_xdp_out');
    enterRouter(lab, this.datapath.program('xdp_ingress'));
    stayOnThisCpu();
  }

  setUp(entry: Entry, setup: Setup = {}): void {
    const { ntpv4 = true, ntpv5 = true, ptp = false, udpLite = false } = setup;
    const { fieldType = FIELD_TYPE.correction, checksum = 'complement' } = setup;
    const common = {
      mode: entry === 'tc-l3' ? 'tc' : entry,
      role: 'transit',
      maxCorrectionNs: LIMIT_NS,
      ingressLatencyNs: 0n,
      egressLatencyNs: 0n,
      managedBelow: 'none',
      xdpForwards: entry === 'xdp-forward',
      xdpTransmits: true,
      partialChecksums: false,
      txTrack: false,
    } as const;
    const lan = { ...common, ...LAN, name: 'lan', id: 7, ...setup.lan };
    const wan = { ...common, ...WAN, name: 'wan', id: 0x1100, ...setup.wan };
    const protocols = { ntpv4, ntpv5, ptp, udpLite };
    const ports = new Map(Object.entries({ lan, wan }));
    const { awareServers = [], hold = lan.hold !== undefined, mutableCorrection = false } = setup;
    const globals = { ...resolveConfig({}).settings, ptp: { mutableCorrection } };
    this.datapath.configure(
      { ...globals, fieldType, checksum, protocols, awareServers, ports, hold },
      [lan, wan],
    );

    const { maxCorrectionNs, id: egressId } = wan;
    this.entry = entry;
    this.rules = {
      ...protocols,
      fieldType,
      checksum,
      maxCorrectionNs,
      ingressId: lan.id,
      egressId,
    };
    this.calibrationNs = lan.ingressLatencyNs + wan.egressLatencyNs;
  }

  /** Takes a frame from `lan` to `wan` through every hook that the entry has. */
  forward(frame: Buffer, context: TcContext = {}, beforeEgress?: () => void): Passage {
    if (this.entry === 'xdp' || this.entry === 'xdp-forward') {
      const arrived = this.xdpIn(frame);
      if (this.entry === 'xdp-forward' && arrived.verdict === XDP_REDIRECT) {
        beforeEgress?.();
        return { frame: this.xdpOut(arrived.frame), redirected: true };
      }
      expect(arrived.verdict).toBe(XDP_PASS);
      expectSameOctets(arrived.frame, frame);
    }
    const arrived = this.tcIn(frame, context);
    expectSameOctets(arrived.frame, frame);
    beforeEgress?.();
    return { frame: this.tcOut(frame, { ...context, ...arrived }).frame, redirected: false };
  }

  xdpIn(frame: Buffer, ifindex = LAN.ifindex): Run {
    return runXdp(this.datapath.program('xdp_ingress'), frame, ifindex);
  }

  xdpOut(redirected: Buffer): Buffer {
    const { verdict, frame } = runXdp(this.xdpEgress, redirected, LAN.ifindex);
    expect(verdict).toBe(XDP_PASS);
    return frame;
  }

  tcIn(frame: Buffer, context: TcContext = {}): TcRun {
    return this.runTc('tc_ingress', frame, { ifindex: LAN.ifindex, ...context });
  }

  /** What `tcIn` returned serves as the context: it holds all that an skb would carry here. */
  tcOut(frame: Buffer, context: TcContext = {}): TcRun {
    const devices = { ifindex: WAN.ifindex, ingressIfindex: LAN.ifindex };
    return this.runTc('tc_egress', frame, { ...devices, ...context });
  }

  /** As `tcOut`, but with any verdict: the packet may be sent to a queue or to the hold device. */
  tcOutOrDetour(frame: Buffer, context: TcContext): TcRun {
    return this.harness.runTc(this.datapath.program('tc_egress'), frame, context);
  }

  /** Runs `action`, and says what the counters gained meanwhile. */
  tally<T extends object>(action: () => T): T & Tally {
    const ports = ['lan', 'wan'].map((name) => ({ name, before: this.datapath.stats(name) }));
    const tally = { ...action(), counted: {}, buckets: [], sumNs: 0n } as T & Tally;
    for (const { name, before } of ports) {
      const { packets, residence } = this.datapath.stats(name);
      packets.forEach(({ protocol, result, count }, at) => {
        const gain = Number(count - before.packets[at]!.count);
        if (gain) tally.counted[`${name} ${protocol} ${result}`] = gain;
      });
      residence.counts.forEach((count, at) => {
        for (let n = before.residence.counts[at]!; n < count; n++) tally.buckets.push(at);
      });
      tally.sumNs += residence.sumNs - before.residence.sumNs;
    }
    return tally;
  }

  private runTc(hook: 'tc_ingress' | 'tc_egress', frame: Buffer, context: TcContext): TcRun {
    const bare = this.entry === 'tc-l3';
    const { start = 0, etherType } = bare ? (networkLayer(frame) ?? { etherType: 0 }) : {};
    const program = this.datapath.program(bare ? `${hook}_l3` : hook);
    const run = this.harness.runTc(program, frame.subarray(start), { ...context, etherType });
    // Any other verdict would drop the packet, or silence the filters after ours.
    expect(run.verdict).toBe(TC_ACT_UNSPEC);
    return { ...run, frame: Buffer.concat([frame.subarray(0, start), run.frame]) };
  }
}

export function expectSameOctets(actual: Buffer, expected: Buffer): void {
  const dump = (bytes: Buffer) => bytes.toString('hex').replace(/.{32}/g, '$&\n');
  if (!actual.equals(expected)) expect(dump(actual)).toBe(dump(expected));
}

/** A rig for all the tests of the calling file. */
export function openRig(build: Build = {}): Rig {
  const lab = new Lab();
  afterAll(() => lab.close());
  try {
    return new Rig(lab, build);
  } catch (error) {
    lab.close();
    throw error;
  }
}
