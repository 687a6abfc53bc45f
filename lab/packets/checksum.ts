/** The one's-complement sum of RFC 1071. An odd last octet is padded with zero. */
export function onesSum(...parts: Uint8Array[]): number {
  const bytes = Buffer.concat(parts);
  let sum = 0;
  for (let at = 0; at < bytes.length; at += 2) sum += (bytes[at] ?? 0) * 256 + (bytes[at + 1] ?? 0);
  // One's-complement addition yields 0 only from all zeros, and 0xFFFF for any other multiple.
  return sum === 0 ? 0 : ((sum - 1) % 0xffff) + 1;
}

/** The value of a checksum field that makes `parts`, in which it is zero, sum to 0xFFFF. */
export function internetChecksum(...parts: Uint8Array[]): number {
  return 0xffff - onesSum(...parts);
}
