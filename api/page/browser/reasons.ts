/** What each `result` other than `corrected` and `held` means. */
export const REASONS: Readonly<Record<string, string>> = {
  no_field:
    'It has no Correction Field, and no role corrected it. The response to such a request may still be held.',
  authenticated:
    'A MAC or NTS covers the packet, and a change would break it. The response to such a request may still be held.',
  over_limit: 'The correction or the hold would have passed maxCorrection.',
  not_forwarded: 'The router sent it itself, or it did not arrive by a port.',
  malformed: 'Its lengths or extension fields are invalid.',
  too_many_fields: 'It has more extension fields than ntptc searches.',
  other_version: 'ntptc does not correct this version of the protocol.',
  other_mode: 'It is a control or general message, which measures no time.',
  fragment: 'The datagram was fragmented.',
  coalesced: 'GRO or UDP segmentation merged it with other datagrams.',
  disabled: 'Its protocol is switched off in the configuration.',
  no_memory: 'The kernel had no memory to make it writable.',
  no_state: 'The request that it answers is unknown, too old or left by no servers port.',
  no_room: 'There was no room to add a Correction Field.',
  over_round_trip: 'The corrections are longer than the round trip, so they cannot be right.',
  kiss_of_death: 'The server refused the request and sent no time.',
  overdue:
    'The response stayed over 100 µs longer than its request, in a queue or after a late wake-up.',
  over_budget:
    'The response was not held in full: 256 packets were held already, or the CPU budget was spent.',
  no_egress_hook: 'The port has no egress hook, since that would need a clsact qdisc.',
  cannot_hold:
    'The response was not held: there is no hold device, or this port or frame cannot use it.',
};
