/** What each result means. `held_inexact`, `local` and `no_role` occur only in the table of clients. */
const MEANINGS: Readonly<Record<string, string>> = {
  corrected: 'Its wait in the router was taken out.',
  held: 'The response was kept until its residence equalled that of its request.',
  held_inexact:
    'The response was held, but the client is interleaved (xleave) and polls so often that it pairs each response with its next request. A sample is then off by half the change in the queue between two polls. Remove xleave, or raise minpoll.',
  local: 'The router answered itself, so the exchange did not cross it.',
  no_role: 'The port that leads to the client does not have the role "clients".',
  no_field: 'It has no Correction Field, and no role changed it. Its response may still be held.',
  authenticated: 'A MAC or NTS covers it, so it cannot be changed. Its response may still be held.',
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
  no_state:
    'Its request is unknown or over 8 s old, or did not go from a "clients" to a "servers" port. In two-step PTP, its Sync did not leave by this port, or its Delay_Req by the one that it came in by.',
  no_room: 'There was no room to add a Correction Field.',
  over_round_trip: 'The corrections are longer than the round trip, so they cannot be right.',
  kiss_of_death: 'The server refused the request and sent no time.',
  overdue:
    'The response spent over 100 µs longer in the router than its request, in a queue or after a late wake-up.',
  over_budget:
    'The response was not held in full: too many were held already, or the CPU budget was spent. A client that asks over 16 times a second meets these limits first.',
  cannot_hold:
    'The response was not held: there is no hold device, or this port or frame cannot use it. A warning of the port may say why.',
  exempt: 'Its source or its destination is listed in exempt.',
  observed: 'It was only measured, since observe is on.',
  two_step: 'It left unchanged, and its residence goes into its Follow_Up or Delay_Resp.',
  incomplete:
    "It lacks the wait of its Sync or Delay_Req in the port's qdisc. That message was dropped or not seen at the driver, or the Follow_Up could not be held.",
  overtaken:
    'The next Sync left while this Follow_Up was held, so most clients use neither. The wait in the qdisc is longer than the Sync interval: give the port a queue.',
  no_egress_hook: 'The port has no egress hook, since that would need a clsact qdisc.',
};

export const meaningOf = (result: string): string => MEANINGS[result] ?? '';
