import { verdictOf } from '../../../api/verdict.js';
import { stations } from '../../network/support/station.js';
import { QUEUED, rig, settingsFor } from './rig.js';

/** So large that the router's MLD reports do not add up to one. */
const PAYLOAD = Buffer.alloc(1000, 1);

const sentBy = (device) => rig.json('tc', '-s', 'qdisc', 'show', 'dev', device)[0].bytes;
export const macvlan = () => `ntptc${rig.net.router.wan.ifindex}`;
export const verdict = (clock) =>
  verdictOf({ clock, store: { current: { settings: settingsFor(QUEUED) } }, reload: {} });

/** How many of three packets that cross the router pass through the device's qdisc. */
export async function queuedBy(device, from = rig.net.client) {
  const [sender, receiver] = stations(from, rig.net.server);
  const before = sentBy(device);
  for (let sent = 0; sent < 3; sent++) sender.endpoint.send(PAYLOAD, receiver.address);
  await receiver.inbox.take(3);
  sender.endpoint.close();
  receiver.endpoint.close();
  return Math.floor((sentBy(device) - before) / PAYLOAD.length);
}
