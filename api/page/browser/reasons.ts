/** What each `result` other than `corrected` means. */
export const REASONS: Readonly<Record<string, string>> = {
  no_field: 'The packet has no Correction Field, and no role applied to it.',
  authenticated: 'A MAC or NTS covers the packet, and a change would break it.',
  over_limit: 'The correction would have passed maxCorrection.',
  not_forwarded: 'The router sent it itself, or it did not arrive by a port.',
  malformed: 'Its lengths or extension fields are invalid.',
  too_many_fields: 'It has more extension fields than ntptc searches.',
  other_version: 'ntptc does not correct this version of the protocol.',
  other_mode: 'It is a control or general message, which measures no time.',
  fragment: 'The datagram was fragmented.',
  coalesced: 'GRO or UDP segmentation merged it with other datagrams.',
  disabled: 'Its protocol is switched off in the configuration.',
  no_memory: 'The kernel had no memory to make it writable.',
  no_state: 'The request that it answers is unknown, too old or ambiguous.',
  no_room: 'There was no room to add a Correction Field.',
  over_round_trip: 'The corrections are longer than the round trip, so they cannot be right.',
  kiss_of_death: 'The server refused the request and sent no time.',
};
