import { readFileSync, writeFileSync } from 'node:fs';
import { expect, it, onTestFinished } from 'vitest';
import { runCommand } from '../../lab/command.js';
import { routed } from '../../lab/index.js';
import { LAN_TO_WAN, likeWires, useRig } from '../network/support/rig.js';
import { expectCorrected } from '../network/support/stamps.js';
import { stations } from '../network/support/station.js';

const CPUS = '/sys/devices/system/cpu';
const cpuList = (name) => readFileSync(`${CPUS}/${name}`, 'utf8').trim();
const setSecondCpu = (online) => writeFileSync(`${CPUS}/cpu1/online`, online ? '1' : '0');
/** A veth receives on the CPU that sends. */
const runOn = (cpus) => runCommand('taskset', ['-pc', cpus, String(process.pid)]);

const rig = useRig((lab) => likeWires(routed(lab)));

it('sums the counters of all possible CPUs, as they come and go', async () => {
  expect([cpuList('online'), cpuList('possible')]).toEqual(['0', '0-3']);
  await rig.clock.configure({ lan0: {}, wan0: {} });
  const [from, to] = stations(rig.client, rig.server);
  async function send(count) {
    for (let sent = 0; sent < count; sent++) expectCorrected(await from.carry(to), LAN_TO_WAN);
  }
  await send(2);
  expect(rig.clock.counted()).toEqual({ 'wan0 corrected': 2 });

  onTestFinished(() => {
    setSecondCpu(false);
    runOn('0-3');
  });
  setSecondCpu(true);
  runOn('1');
  await send(3);
  expect(rig.clock.counted()).toEqual({ 'wan0 corrected': 5 });

  runOn('0');
  setSecondCpu(false);
  await send(1);
  expect(rig.clock.counted()).toEqual({ 'wan0 corrected': 6 });
});
