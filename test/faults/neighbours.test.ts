import { closeSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { Stream } from '../../lab/measure/stream.js';
import { appendLink } from '../../control/bpf/links.js';
import { words } from '../../control/bpf/map.js';
import { BpfObject } from '../../control/bpf/object.js';
import { detachAll } from '../../control/kernel/index.js';
import { packageRoot } from '../../control/package-root.js';
import { PLAIN, rig, useRig } from '../control/kernel/rig.js';
import { IF_KERNEL_HAS_TCX } from '../support/tcx.js';

useRig();

// Before Linux 6.6 nobody has a tcx program.
it("shows every packet to another's tcx programs", IF_KERNEL_HAS_TCX, async () => {
  const theirs = rig.lab.own(BpfObject.open(join(packageRoot, 'dist/test/faults/counter.bpf.o')));
  const program = theirs.load().program('count');
  const { lan, wan } = rig.net.router;
  for (const link of [
    appendLink(lan.ifindex, 'ingress', program),
    appendLink(wan.ifindex, 'egress', program),
  ]) {
    rig.lab.defer(() => closeSync(link));
  }
  const found = rig.snapshot();

  const first = await rig.start(PLAIN);
  const stream = new Stream(rig.net.client, rig.net.server, 18);
  await stream.flowing();
  await first.close({ detach: false });
  await rig.start(PLAIN);
  await stream.flowing();

  const { sent, ...harm } = await stream.stop();
  expect(harm).toEqual({ lost: 0, duplicated: 0, uncorrected: 0 });
  expect(theirs.map('seen').get(words(0))).toEqual(words(2 * sent));
  await detachAll(rig.pinDir);
  expect(rig.snapshot()).toEqual(found);
});
