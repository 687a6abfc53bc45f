import { EventEmitter, once } from 'node:events';
import { PATIENCE_MS } from '../../../lab/wait.js';

/** What a socket has received and no test has looked at yet. */
export class Inbox<T> {
  private readonly items: T[] = [];
  private readonly arrivals = new EventEmitter();

  constructor(private readonly what = 'packets') {}

  get waiting(): readonly T[] {
    return this.items;
  }

  put(item: T): void {
    this.items.push(item);
    this.arrivals.emit('item');
  }

  async take(count: number): Promise<T[]> {
    const signal = AbortSignal.timeout(PATIENCE_MS);
    while (this.items.length < count) {
      await once(this.arrivals, 'item', { signal }).catch(() => {
        throw new Error(`only ${this.items.length} of ${count} ${this.what} arrived`);
      });
    }
    return this.items.splice(0, count);
  }

  async next(): Promise<T> {
    return (await this.take(1))[0]!;
  }
}
