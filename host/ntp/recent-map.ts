/**
 * Remembers at most `capacity` keys, and at least the half of that which were used last. Forgetting
 * a whole generation at once keeps every operation constant in time, whatever keys arrive.
 */
export class RecentMap<Value> {
  private young = new Map<string, Value>();
  private old = new Map<string, Value>();

  constructor(private readonly capacity: number) {}

  get size(): number {
    return this.young.size + this.old.size;
  }

  /** The key's value, made by `create` if it is new or forgotten. */
  obtain(key: string, create: () => Value): Value {
    const known = this.young.get(key);
    if (known !== undefined) return known;
    const value = this.old.get(key) ?? create();
    this.old.delete(key);
    if (this.young.size >= this.capacity / 2)
      [this.old, this.young] = [this.young, new Map<string, Value>()];
    this.young.set(key, value);
    return value;
  }
}
