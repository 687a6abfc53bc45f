import { words } from '../../../control/bpf/map.js';
import { builtFile } from '../../../lab/index.js';
import { openRig, type Rig } from './rig.js';

export interface SetClock {
  readonly nowNs: bigint;
  wait(ns: bigint): void;
}

/** A rig for the calling file whose programs read a clock that moves only when the test says so. */
export function openRigWithClock(): { rig: Rig; clock: SetClock } {
  const path = builtFile('test/bpf/support/set-clock.bpf.o');
  const rig = openRig({ path, sharedMaps: ['clock'] });
  const clock = {
    nowNs: 10n ** 12n,
    wait(ns: bigint): void {
      clock.nowNs += ns;
      rig.object.map('clock').set(words(0), Buffer.from(BigUint64Array.of(clock.nowNs).buffer));
    },
  };
  clock.wait(0n);
  return { rig, clock };
}
