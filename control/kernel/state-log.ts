import type { PortState } from '../clock.js';
import { messageOf } from '../errors.js';

export interface Log {
  info(message: string): void;
  warn(message: string): void;
}

/** Logs each change of a port's state once, however many resyncs see it. */
export class StateLog {
  private logged: ReadonlyMap<string, PortState> = new Map();
  private lastFailure: string | undefined;

  constructor(private readonly log: Log) {}

  ports(states: ReadonlyMap<string, PortState>): void {
    const before = this.logged;
    this.logged = states;
    for (const [name, now] of states) {
      const was = before.get(name);
      if (now.attached && !was?.attached) this.log.info(`${name}: attached with ID ${now.id}`);
      if (now.problem && now.problem !== was?.problem) this.log.warn(`${name}: ${now.problem}`);
      for (const warning of now.warnings) {
        if (!was?.warnings.includes(warning)) this.log.warn(`${name}: ${warning}`);
      }
    }
    for (const name of before.keys()) {
      if (!states.has(name)) this.log.info(`${name}: detached`);
    }
  }

  /** A failure that repeats is logged again only after `recovered`. */
  failure(error: unknown): void {
    const message = messageOf(error);
    if (message !== this.lastFailure) this.log.warn(message);
    this.lastFailure = message;
  }

  recovered(): void {
    this.lastFailure = undefined;
  }
}
