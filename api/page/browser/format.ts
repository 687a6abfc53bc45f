const NONE = '–';
const rounded = new Intl.NumberFormat('en-US', { maximumSignificantDigits: 3 });
const whole = new Intl.NumberFormat('en-US');

export function duration(ns: number | null): string {
  if (ns === null) return NONE;
  let value = Number(ns.toPrecision(3));
  for (const unit of ['ns', 'µs', 'ms']) {
    if (value < 1000) return `${rounded.format(value)} ${unit}`;
    value /= 1000;
  }
  return `${rounded.format(value)} s`;
}

export function rate(packets: number, seconds: number): string {
  return seconds > 0 ? `${rounded.format(packets / seconds)}/s` : NONE;
}

export function count(value: number): string {
  return whole.format(value);
}
