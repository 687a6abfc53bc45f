import { closeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { detachAll } from '../../control/kernel/index.js';
import { sendto, socket, SOCK_CLOEXEC, SOCK_RAW } from '../../ffi/libc.js';
import { waitFor } from '../../lab/index.js';
import { mac } from '../../lab/packets/ntp-packets.js';
import { describeEachTc, rig, settingsFor, useRig } from '../control/kernel/rig.js';
import { BOTH_ROLES, request, responseTo } from '../network/support/exchange.js';
import { keepTimestampsOn, stations } from '../network/support/station.js';

useRig();

const AF_PACKET = 17;
/** A latency counts as a request's wait. Unlike a real queue, it cannot drain while this process stalls. */
const HOLDING = { ...BOTH_ROLES, wan0: { ...BOTH_ROLES.wan0, egressLatency: '100ms' } };
const EXCHANGES = 8;
/** Enough for a change that does not wait for held packets to delete the device that has them. */
const TIME_TO_GO_WRONG_MS = 150;

/**
 * A hold ends within a second, so a change could miss it. This puts a token bucket that gains one
 * octet a second in each delay line of the hold device, and packets then stay there until `thaw`.
 */
function freezeDelayLines() {
  const qdiscs = rig.json('tc', 'qdisc');
  const { dev } = qdiscs.find(({ kind }) => kind === 'htb');
  const [{ ifindex }] = rig.json('ip', 'link', 'show', 'dev', dev);
  const lines = qdiscs
    .filter((it) => it.dev === dev && it.kind === 'pfifo')
    .map(({ parent, handle }) => `dev ${dev} parent ${parent} handle ${handle}`);
  const bucket = (rate) => `tbf rate ${rate} burst 200 limit 100kb`;
  rig.ns.tc(...lines.flatMap((it) => [`qdisc del ${it}`, `qdisc add ${it} ${bucket('8bit')}`]));
  return {
    /** A new bucket is full, which lets one packet through each line. */
    mayEscape: lines.length,
    held: () => rig.json('tc', '-s', 'qdisc', 'show', 'dev', dev, 'root')[0].qlen,
    thaw() {
      rig.ns.tc(...lines.map((it) => `qdisc change ${it} ${bucket('10mbit')}`));
      sendEmptyFrame(ifindex);
    },
  };
}

/** A qdisc notices its new rate only when it is given another packet. */
function sendEmptyFrame(ifindex) {
  const [frame, sockaddrLl] = [Buffer.alloc(60), Buffer.alloc(20)];
  sockaddrLl.writeUInt16LE(AF_PACKET);
  sockaddrLl.writeInt32LE(ifindex, 4);
  const fd = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0);
  try {
    sendto(fd, frame, frame.length, 0, sockaddrLl, sockaddrLl.length);
  } finally {
    closeSync(fd);
  }
}

/** Sends authenticated requests, and returns with their responses held. */
async function holdResponses() {
  const lines = freezeDelayLines();
  const [client, server] = stations(rig.net.client, rig.net.server);
  const responses: Buffer[] = [];
  const hasArrived = (response) => client.inbox.waiting.some(({ data }) => data.equals(response));
  async function exchange(count) {
    for (let n = 0; n < count; n++) client.send(request({}, mac(20)), server.address);
    for (const { data } of await server.inbox.take(count)) {
      responses.push(responseTo(data, {}, mac(20)));
      server.send(responses.at(-1), client.address);
    }
    const accountedFor = () => lines.held() + client.inbox.waiting.length;
    await waitFor(
      'each response to be held or to arrive',
      () => accountedFor() === responses.length,
    );
  }
  const expectHeld = () =>
    expect(lines.held(), 'held responses').toBeGreaterThanOrEqual(EXCHANGES - lines.mayEscape);
  await exchange(EXCHANGES);
  expectHeld();

  return {
    /** Waits for the sign that a change has reached the kernel: new responses are not held. */
    async holdingHasStopped() {
      await waitFor('holding to stop', async () => {
        await exchange(1);
        return hasArrived(responses.at(-1));
      });
      await sleep(TIME_TO_GO_WRONG_MS);
    },
    async expectStillHeldThenAllArrive() {
      expectHeld();
      lines.thaw();
      const hex = (packets) => packets.map((it) => it.toString('hex')).sort();
      const arrived = await client.inbox.take(responses.length);
      expect(hex(arrived.map(({ data }) => data))).toEqual(hex(responses));
    },
  };
}

/** For a change that removes the hold device, and so cannot end before the responses have left. */
async function expectNoLossThrough(change) {
  const held = await holdResponses();
  await Promise.all([change(), held.holdingHasStopped().then(held.expectStillHeldThenAllArrive)]);
}

async function start() {
  await keepTimestampsOn(rig.ns);
  return rig.start(HOLDING);
}

describeEachTc(() => {
  it('loses no held response through a restart', async () => {
    await (await start()).close({ detach: false });
    const held = await holdResponses();

    await rig.start(HOLDING);

    await held.expectStillHeldThenAllArrive();
  });

  it('loses no held response through a detach with no daemon', async () => {
    await (await start()).close({ detach: false });

    await expectNoLossThrough(() => detachAll(rig.pinDir));
  });
});

it.each([
  ['holding is switched off', HOLDING, { hold: false }],
  ['the ports are removed', {}, {}],
])('loses no held response when %s', async (_, ports, config) => {
  const clock = await start();

  await expectNoLossThrough(() => clock.apply(settingsFor(ports, config)));
});
