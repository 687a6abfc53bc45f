import { expect, it } from 'vitest';
import { detachAll } from '../../control/kernel/index.js';
import { Owner } from '../../control/kernel/parts/owner.js';
import { waitFor } from '../../lab/index.js';
import { describeEachTc, rig, settingsFor, useRig } from '../control/kernel/rig.js';
import { BOTH_ROLES, request, responseTo } from '../network/support/exchange.js';
import { fillQueue, slowPort } from '../network/support/queue.js';
import { keepTimestampsOn, stations } from '../network/support/station.js';
import { mac } from '../../lab/packets/ntp-packets.js';

useRig();

/** Just under the limit on a hold, which leaves the most time for a change to meet the packets. */
const BACKLOG_MS = 850;
const EXCHANGES = 8;

/** Sends authenticated requests through a long queue, and returns with their responses held. */
async function holdResponses() {
  const [client, server] = stations(rig.net.client, rig.net.server);
  fillQueue(client, server, BACKLOG_MS);
  for (let n = 0; n < EXCHANGES; n++) client.send(request({}, mac(20)), server.address);
  const requests = await server.inbox.take(EXCHANGES);
  const responses = requests.map(({ data }) => responseTo(data, {}, mac(20)));
  for (const response of responses) server.send(response, client.address);
  const sleepEnd = new Owner(rig.pinDir).holdEnds.sleep.name;
  const asleep = () => rig.json('tc', '-s', 'qdisc', 'show', 'dev', sleepEnd)[0].qlen;
  await waitFor('the responses to be held', () => asleep() > 0);
  return async function expectAllArrive() {
    const hex = (packets) => packets.map((it) => it.toString('hex')).sort();
    const arrived = await client.inbox.take(EXCHANGES);
    expect(hex(arrived.map(({ data }) => data))).toEqual(hex(responses));
  };
}

async function start() {
  slowPort(rig.net.router.wan);
  await keepTimestampsOn(rig.ns);
  return rig.start(BOTH_ROLES);
}

describeEachTc(() => {
  it('loses no held response through a restart', async () => {
    await (await start()).close({ detach: false });
    const second = await rig.open();
    const expectAllArrive = await holdResponses();

    await second.apply(settingsFor(BOTH_ROLES));

    await expectAllArrive();
  });

  it('loses no held response through a detach with no daemon', async () => {
    await (await start()).close({ detach: false });
    const expectAllArrive = await holdResponses();

    await detachAll(rig.pinDir);

    await expectAllArrive();
  });
});

it.each([
  ['holding is switched off', BOTH_ROLES, { hold: false }],
  ['the ports are removed', {}, {}],
])('loses no held response when %s', async (_, ports, config) => {
  const clock = await start();
  const expectAllArrive = await holdResponses();

  await clock.apply(settingsFor(ports, config));

  await expectAllArrive();
});
