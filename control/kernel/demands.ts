import { isDeepStrictEqual } from 'node:util';
import type { ApplyOptions } from '../clock.js';
import { OperatorError } from '../errors.js';
import type { Settings } from '../settings.js';
import type { Desired, Problem } from './plan/desired.js';
import { HOLD_KEY } from './parts/hold.js';
import { RefusedChange } from './sys/iproute2.js';

/** Decides which problems fail a change of the settings, and which a port only shows. */
export class Demands {
  constructor(
    private readonly settings: Settings,
    private readonly previous: Settings | undefined,
    private readonly options: ApplyOptions,
  ) {}

  /** Whether the port was configured before, and needs nothing else of the kernel now. */
  asksNothingNew(name: string): boolean {
    const [now, before] = [this.settings, this.previous].map((settings) => {
      const port = settings?.ports.get(name);
      return (
        port && [
          port.role,
          port.mode,
          port.queue,
          port.ingressBitsPerSecond,
          port.framing,
          settings?.observe,
        ]
      );
    });
    return !!now && isDeepStrictEqual(now, before);
  }

  /** Throws for the first problem that fails the change. */
  check(desired: Desired): void {
    const isAwaited = (name: string): boolean =>
      !!this.options.awaitAbsent && desired.waiting.has(name);
    // A start in which no port can ever work would only look like a success.
    const hasHope = [...desired.settings.ports.keys()].some(
      (it) => !desired.problems.has(it) || isAwaited(it),
    );
    for (const [name, problem] of desired.problems) {
      const isReported = this.options.partial && hasHope && !desired.waiting.has(name);
      if (!isAwaited(name) && !isReported && !this.isIncidental(name, desired))
        throw portError(name, problem);
    }
  }

  /** Whether the change can go on without what the kernel has refused. */
  canSpare({ ifindex }: RefusedChange, desired: Desired): boolean {
    const port = desired.ports.get(ifindex);
    if (!port) return ifindex === HOLD_KEY || desired.underlays.has(ifindex);
    return !!this.options.partial || this.isIncidental(port.name, desired);
  }

  /** A port that the change is not about must not block it, nor must one match of a pattern. */
  private isIncidental(name: string, desired: Desired): boolean {
    return desired.patterns.has(name) || this.asksNothingNew(name);
  }
}

function portError(name: string, { reason, key }: Problem, options?: ErrorOptions): OperatorError {
  return new OperatorError(`${name}: ${reason}`, { ...options, key: ['ports', name, ...key] });
}

/** Names the port, and its key in the configuration, for which a change was refused. */
export function withPortName(error: unknown, desired: Desired): unknown {
  if (!(error instanceof RefusedChange)) return error;
  const name = desired.ports.get(error.ifindex)?.name;
  if (name === undefined) return error;
  const key = error.setting ? [error.setting] : [];
  return portError(name, { reason: error.message, key }, { cause: error });
}
