import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, expect, it } from 'vitest';
import { wordMapping } from '../../../control/bpf/counter-layout.js';
import { Datapath } from '../../../control/bpf/datapath.js';
import { writeNote } from '../../../control/bpf/pinned.js';
import { resolveConfig } from '../../../control/config/resolve.js';
import { Lab } from '../../../lab/index.js';
import { Harness } from '../../bpf/support/harness.js';
import { correctionField, ntp, readCorrectionField } from '../../../lab/packets/ntp-packets.js';
import { frame } from '../../../lab/packets/packets.js';
import { ANOTHER_LAYOUT, buildRelease } from '../../support/release.js';

const lab = new Lab();
afterAll(() => lab.close());

let otherObject: string;
let harness: Harness;

beforeAll(() => {
  otherObject = buildRelease(join(lab.dir, 'release'), ANOTHER_LAYOUT);
  lab.namespace('router').stay();
});

beforeEach(() => {
  harness = lab.own(new Harness());
});

function open(pinDir: string, objectPath?: string): Datapath {
  const datapath = lab.own(Datapath.open({ pinDir, objectPath }));
  const port = { name: 'lo', ifindex: 1, id: 5, managedBelow: 'none' as const };
  const flags = {
    xdpForwards: false,
    xdpTransmits: false,
    partialChecksums: false,
    txTrack: false,
  };
  const { settings } = resolveConfig({ maxCorrection: '60s', ports: { lo: {} } });
  datapath.configure(settings, [{ ...port, ...flags }]);
  return datapath;
}

function forwardOne(arrivesAt: Datapath, leavesBy = arrivesAt): void {
  const packet = frame(ntp(correctionField()));
  const arrived = harness.runTc(arrivesAt.program('tc_ingress'), packet, { ifindex: 1 });
  const left = harness.runTc(leavesBy.program('tc_egress'), packet, { ...arrived, ifindex: 1 });
  expect(readCorrectionField(left.frame).pathId).toBe(10);
}

function expectCorrected(datapath: Datapath, count: bigint): void {
  const { packets, residence } = datapath.stats('lo');
  const expected = [{ protocol: 'ntpv4', result: 'corrected', count }];
  expect(packets.filter((series) => series.count > 0n)).toEqual(expected);
  expect(residence.counts.reduce((sum, bucket) => sum + bucket)).toBe(count);
}

const pinsIn = (pinDir: string, map: string) =>
  readdirSync(join(pinDir, 'maps')).filter((name) => new RegExp(`^${map}-\\w+$`).test(name));

it('carries counters and waiting packets over to another layout, and back', () => {
  const pinDir = join(lab.bpffs, 'upgraded');
  const old = open(pinDir, otherObject);
  forwardOne(old);

  const next = open(pinDir);
  forwardOne(old);
  forwardOne(old, next);
  next.commit();
  forwardOne(next);
  expectCorrected(next, 4n);
  expect(next.stats('lo').residence.sumNs).toBeGreaterThan(old.stats('lo').residence.sumNs);
  expect(pinsIn(pinDir, 'ports')).toHaveLength(1);

  expectCorrected(open(pinDir), 4n);
  expectCorrected(open(pinDir, otherObject), 4n);
});

it('carries an event over by its name, wherever the new layout counts it', () => {
  const layout = (events) => ({ words: 2, packets: [], events, histograms: {} });
  const mapping = wordMapping(layout({ seen: 0, dropped: 1 }), layout({ added: 0, seen: 1 }));
  expect([...mapping]).toEqual([[0, 1]]);
});

it('clears away what an abandoned upgrade pinned', () => {
  const pinDir = join(lab.bpffs, 'abandoned');
  const running = open(pinDir);
  running.commit();
  const before = readdirSync(join(pinDir, 'maps')).sort();
  open(pinDir, otherObject);
  forwardOne(running);

  const restarted = open(pinDir);
  restarted.commit();
  expectCorrected(restarted, 1n);
  expect(readdirSync(join(pinDir, 'maps')).sort()).toEqual(before);
});

it('replaces pins that are not what their names say', () => {
  const pinDir = join(lab.bpffs, 'foreign');
  open(pinDir);
  for (const name of [...readdirSync(join(pinDir, 'maps')), 'stats-0123', 'stats-0123-layout']) {
    rmSync(join(pinDir, 'maps', name), { force: true });
    writeNote(join(pinDir, 'maps', name), 'something else');
  }

  const datapath = open(pinDir);
  datapath.commit();
  forwardOne(datapath);
  expectCorrected(datapath, 1n);
  expect(pinsIn(pinDir, 'stats')).toHaveLength(1);
});
