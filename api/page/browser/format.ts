const NONE = '–';
const rounded = new Intl.NumberFormat('en-US', { maximumSignificantDigits: 3 });
const whole = new Intl.NumberFormat('en-US');

export function duration(ns: number | null | undefined): string {
  if (ns === null || ns === undefined) return NONE;
  let value = Number(Math.abs(ns).toPrecision(3));
  for (const unit of ['ns', 'µs', 'ms']) {
    if (value < 1000) return `${rounded.format(value)} ${unit}`;
    value /= 1000;
  }
  return `${rounded.format(value)} s`;
}

export function rate(bitsPerSecond: number): string {
  const [size, unit] = bitsPerSecond < 1e6 ? [1e3, 'kbit/s'] : [1e6, 'Mbit/s'];
  return `${rounded.format(bitsPerSecond / size)} ${unit}`;
}

export function age(seconds: number): string {
  if (seconds < 120) return `${seconds} s ago`;
  return seconds < 7200
    ? `${Math.round(seconds / 60)} min ago`
    : `${Math.round(seconds / 3600)} h ago`;
}

export function count(value: number): string {
  return whole.format(value);
}
