// What a line charges for a packet, in the terms of tc-cake(8).

export interface Framing {
  /** Octets that are added to each IP packet. */
  readonly overhead: number;
  /** The least that is charged for a packet, overhead included. */
  readonly mpu: number;
  /** `atm` carries 48 octets in each cell of 53, and `ptm` 64 in each block of 65. */
  readonly encoding: 'noatm' | 'atm' | 'ptm';
}

export const ETHERNET_HEADER_OCTETS = 14;
/** cake's keyword that adds a VLAN tag to another. */
const VLAN = { keyword: 'ether-vlan', octets: 4 };

const atm = (overhead: number): Framing => ({ overhead, mpu: 0, encoding: 'atm' });

export const FRAMINGS = {
  ethernet: { overhead: 38, mpu: 84, encoding: 'noatm' },
  docsis: { overhead: 18, mpu: 64, encoding: 'noatm' },
  'pppoe-ptm': { overhead: 30, mpu: 0, encoding: 'ptm' },
  'bridged-ptm': { overhead: 22, mpu: 0, encoding: 'ptm' },
  'pppoa-vcmux': atm(10),
  'pppoa-llc': atm(14),
  'pppoe-vcmux': atm(32),
  'pppoe-llcsnap': atm(40),
  'bridged-vcmux': atm(24),
  'bridged-llcsnap': atm(32),
  'ipoa-vcmux': atm(8),
  'ipoa-llcsnap': atm(16),
  conservative: atm(48),
  raw: { overhead: ETHERNET_HEADER_OCTETS, mpu: 0, encoding: 'noatm' },
} as const satisfies Record<string, Framing>;

export const FRAMING_KEYWORDS = [...Object.keys(FRAMINGS), VLAN.keyword];

/** Reads `docsis` or `pppoe-ptm ether-vlan`. `ether-vlan` alone is added to Ethernet's framing. */
export function parseFraming(text: string): Framing | undefined {
  const words = text.trim().toLowerCase().split(/\s+/);
  const [name = 'ethernet', ...surplus] = words.filter((it) => it !== VLAN.keyword);
  if (surplus.length > 0 || !Object.hasOwn(FRAMINGS, name)) return undefined;
  const framing = FRAMINGS[name as keyof typeof FRAMINGS];
  const tags = words.filter((it) => it === VLAN.keyword).length;
  return { ...framing, overhead: framing.overhead + tags * VLAN.octets };
}

/** How many octets the line takes for an IP packet of this length. */
export function octetsOnLine(length: number, { overhead, mpu, encoding }: Framing): number {
  const framed = Math.max(length + overhead, mpu);
  if (encoding === 'atm') return Math.ceil(framed / 48) * 53;
  return encoding === 'ptm' ? (framed * 65) / 64 : framed;
}
