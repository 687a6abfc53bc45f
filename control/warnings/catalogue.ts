// Every warning that a port can have. A key is the warning's code, which never changes, and has a
// section in docs/guide/troubleshooting.md. Its function words the cause and the cure.
import { wordQueueBeyond } from './beyond.js';

type Wording = readonly [cause: string, cure: string];

const capitalised = (text: string): string => text.replace(/^./, (it) => it.toUpperCase());
const giveQueue = (port: string): string =>
  `give ${port} a queue with a rate just under that of the link`;

const IN_SHAPER =
  "Authenticated responses, and those for the router itself, wait in the download shaper's IFB, because";
const NOT_FORWARDING = 'The port acts as in mode "xdp", because';
const TAG_HIDDEN = `${NOT_FORWARDING} XDP cannot see a VLAN tag that offload has taken out of a frame`;

/** ntptc has switched something off, since it would do harm. `lost` says what. */
export const GIVEN_UP = {
  egress_program_ahead: (lost: string, program: string): Wording => [
    `${capitalised(lost)}, because ${program} runs before ntptc at egress, and would meet packets twice`,
    'move it later',
  ],
  ingress_program_ahead: (port: string, program: string): Wording => [
    `The download shaper of ${port} is off, because ${program} runs before ntptc at ingress, and would meet packets twice`,
    'move it later, or remove queue.ingressRate',
  ],
  crypto_offload: (lost: string, card: string, encryption: string): Wording => [
    `${capitalised(lost)}, because ${card} encrypts for ${encryption}, and a packet could lose the state that tells it to`,
    'turn that offload off',
  ],
  no_high_resolution_timers: (lost: string): Wording => [
    `${capitalised(lost)}, because the kernel has no high-resolution timers, so packets would leave milliseconds late`,
    'boot one with CONFIG_HIGH_RES_TIMERS, and without highres=off',
  ],
  stack_too_deep: (lost: string): Wording => [
    `${capitalised(lost)}, because so many devices and queues are stacked here that the kernel would take a packet for one in a loop, and drop it`,
    'keep only one queue, and put it on the device that is on the wire',
  ],
  ingress_qdisc: (port: string, lost: string): Wording => [
    `ntptc gives way to the "ingress" qdisc of ${port}, so ${lost}`,
    'shape the upload on the port itself, make that qdisc a "clsact", or boot Linux 6.6 or later',
  ],
  own_packets_unqueued: (port: string): Wording => [
    `The router's own packets go round the queue of ${port}, since its IFB would hide their socket from the filters and devices that come after it`,
    'give the queue a rate instead',
  ],
  ifb_before_queue: (port: string, upper: string, ifb: string): Wording => [
    `What ${upper} sends through ${ifb} goes round the queue of ${port}, since queueing a packet from an IFB could make it circle`,
    'shape in one place only',
  ],
};

/** Found in the kernel's state or in the settings. It may cost accuracy, or surprise. */
export const SET_UP = {
  qdisc_uncounted: (port: string, qdisc: string, onlyPtp: boolean, hasQueue: boolean): Wording => [
    `Delay in ${qdisc} is not counted${onlyPtp ? ' for PTP' : ''}`,
    hasQueue
      ? 'remove it, since the queue of the port does the shaping'
      : `give ${port} a queue: a rate just under that of the link, or an IFB device that holds the qdisc`,
  ],
  ifb_after_queue: (port: string, ifb: string): Wording => [
    `A filter sends packets through ${ifb} after the queue of ${port}, so delay there is not counted`,
    `remove that filter, and name ${ifb} in queue.device if it is to shape`,
  ],
  queue_without_shaper: (ifb: string): Wording => [
    `${ifb} has no shaper, so packets queue later, where the delay is not counted`,
    'give it a qdisc with a rate just under that of the link',
  ],
  queue_without_htb: (macvlan: string): Wording => [
    `${macvlan} has no htb, so timing packets do not go first and may wait in the modem, where the delay is not counted`,
    'install the sch_htb module and restart ntptc',
  ],
  ingress_without_rps: (port: string): Wording => [
    `Several CPUs receive for ${port}, so its download shaper puts a few packets in a thousand out of order`,
    `write a mask of CPUs, such as 3, to /sys/class/net/${port}/queues/rx-0/rps_cpus`,
  ],
  bridged_frames: (bridge: string): Wording => [
    `Frames bridged between the members of ${bridge} never cross it, so only routed packets are corrected`,
    'make ports of the members to correct the rest',
  ],
  some_lowers_unmanaged: (port: string): Wording => [
    `Only some of the devices below ${port} are ports, so their queues may go uncounted`,
    'make ports of all of them or of none',
  ],
  no_servers_port: (): Wording => [
    'Stock clients gain nothing yet',
    'give the role "servers" to the port that leads to their servers, or list the servers in awareServers',
  ],
  hold_device_refused: (refusal: string): Wording => [
    `Authenticated clients gain nothing, because the kernel refused the hold device (${refusal})`,
    'install the veth and sch_htb modules, or set "hold: false"',
  ],
  program_ahead: (direction: string, program: string): Wording => [
    `At ${direction}, ${program} runs before ntptc, and packets that it accepts or redirects are not corrected`,
    'move it later, or end it with "continue" (TC_ACT_UNSPEC)',
  ],
  flowtable: (port: string, name: string, udpPorts: string): Wording => [
    `The flowtable ${name} takes flows past ${port}, so they are not corrected`,
    `in the rule that has "flow add @${name}", put "th dport != { ${udpPorts} } th sport != { ${udpPorts} }" before that`,
  ],
  shaper_shut_out: (port: string, ifb: string): Wording => [
    `Nothing is sent to ${ifb}, perhaps because ntptc's clsact qdisc has kept a download shaper off ${port}`,
    `if so, run "tc qdisc del dev ${port} clsact" and at once start that shaper again`,
  ],
  shaper_below_tunnel: (tunnel: string, lower: string): Wording => [
    `Delay in the download shaper of ${lower} is not counted, since packets are still in the tunnel there`,
    `shape the download on ${tunnel} instead`,
  ],
  bypass_other_actions: (preference: number): Wording => [
    `${IN_SHAPER} the redirect at preference ${preference} has other actions`,
    'move them to an earlier filter',
  ],
  bypass_hides_filter: (kind: string, preference: number): Wording => [
    `${IN_SHAPER} a bypass would hide them from the ${kind} filter at preference ${preference}`,
    'give that a lower preference than the redirect',
  ],
  bypass_no_preference: (preference: number): Wording => [
    `${IN_SHAPER} no preference is free just before the redirect at preference ${preference}`,
    'give it a higher one',
  ],
  bypass_refused: (preference: number): Wording => [
    `${IN_SHAPER} ntptc could not add its filter at preference ${preference}`,
    'if the qdisc shares a block of filters, give it filters of its own',
  ],
  xdp_bypasses_stack: (): Wording => [
    'Timing packets that arrive here are forwarded in XDP and bypass netfilter, NAT and qdiscs',
    'use mode "xdp" if those must see them',
  ],
  xdp_stacked: (): Wording => [
    `${NOT_FORWARDING} forwarding would bypass the bridge, bond or other device stacked on it`,
    'set mode "xdp"',
  ],
  xdp_no_redirect: (): Wording => [
    `${NOT_FORWARDING} its driver is not known to redirect XDP frames, and would drop them`,
    'set mode "xdp"',
  ],
  xdp_fwmark: (): Wording => [
    `${NOT_FORWARDING} a routing rule chooses by fwmark, which XDP runs too early to see`,
    'set mode "xdp"',
  ],
  xdp_vlan_offload: (device: string, isVeth: boolean): Wording => [
    TAG_HIDDEN,
    isVeth
      ? 'on a veth that needs Linux 6.8 with BTF'
      : `run "ethtool -K ${device} rxvlan off rx-vlan-stag-hw-parse off"`,
  ],
  xdp_no_transmit: (): Wording => [
    'The device is not known to transmit XDP frames, so timing packets for it go through the stack and its queue',
    'most cards need mode "xdp" for that, and a veth needs GRO on its peer',
  ],
};

/** Known to do harm, since the traffic shows it or the settings leave no doubt. */
export const MEASURED = {
  arrival_without_role: (port: string): Wording => [
    `Requests that leave by ${port} are not corrected, since they arrive by an interface without the role "clients"`,
    'make that interface a port with this role, or with "both" if it is the tun device of NAT64 or a CLAT, or run "ntptc setup"',
  ],
  role_missing: (port: string, role: string, hosts: string, needed: string): Wording => [
    `${hosts === 'servers' ? 'Requests' : 'Responses'} leave by ${port} uncorrected, since it leads to ${hosts} but has the role "${role}"`,
    role === 'transit' || role === hosts
      ? `give ${port} the role "${needed}", or write "role: transit" if stock hosts are not to gain`
      : `if the roles are swapped, give ${port} the role "${hosts}", and if it leads to clients and servers, "both"`,
  ],
  wait_uncounted: (port: string, wait: string, hasQueue: boolean): Wording => [
    `Many timing packets wait over ${wait} in the qdisc of ${port}, after their correction`,
    hasQueue
      ? `lower the rate of its queue, and remove any shaper on ${port} itself`
      : giveQueue(port),
  ],
  packets_unseen: (port: string): Wording => [
    `Many timing packets are not seen again between ${port} and the driver, so a wait there is not counted`,
    `if a filter redirects them to an IFB, remove it and name that IFB in queue.device, and otherwise ${giveQueue(port)}`,
  ],
  two_step_inexact: (port: string, isOvertaken: boolean): Wording => [
    isOvertaken
      ? `Many Syncs wait in the qdisc of ${port} until the next has come, so clients cannot pair them with their Follow_Ups`
      : `Many Follow_Ups leave by ${port} before the residence of their Sync is known`,
    giveQueue(port),
  ],
  responses_diverted: (port: string): Wording => [
    `Many responses that arrive by ${port} do not leave by a port, so their clients gain nothing`,
    'if a TC program hands them to a container with bpf_redirect_peer, have it use bpf_redirect for NTP, and otherwise look for a rule that drops them, or a route by an interface that is not a port',
  ],
  packets_unqueued: (port: string): Wording => [
    `Many packets go round the queue of ${port}, since they come from an IFB or from another network namespace, and queueing those could make them circle`,
    'send them to the port directly',
  ],
  no_egress_hook: (port: string): Wording => [
    `Packets with a Correction Field leave ${port} uncorrected, since it has no egress hook`,
    'unless a download shaper needs its "ingress" qdisc, replace that with a "clsact"',
  ],
  queue_beyond: wordQueueBeyond,
  rate_too_low: (port: string, key: string, rate: string): Wording => [
    `The queue.${key} of ${port} slows all traffic to ${rate}, which is unlikely to be meant`,
    'check its unit. If the line is that slow, say so with "estimate: { up: …, down: … }"',
  ],
};
