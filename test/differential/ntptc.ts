// ntptc's part in a run: the real control plane, in this process.
import { join } from 'node:path';
import { vi } from 'vitest';
import type { Clock } from '../../control/clock.js';
import { resolveConfig } from '../../control/config/resolve.js';
import { OperatorError } from '../../control/errors.js';
import { openClock } from '../../control/kernel/index.js';
import type { Lab, Namespace } from '../../lab/index.js';
import type { Case } from './case.js';
import { SHAPER } from './features/feature.js';
import { KINDS } from './features/index.js';

export class Ntptc {
  /** What the daemon has logged, which includes its warnings. */
  readonly log: string[] = [];
  private clock: Clock | undefined;

  constructor(private readonly setting: Case) {}

  async start(lab: Lab, router: Namespace): Promise<void> {
    for (const { queue } of Object.values(this.setting.config.ports)) {
      if (!queue?.device) continue;
      router.ip(`link add ${queue.device} up type ifb`);
      router.tc(`qdisc add dev ${queue.device} root ${SHAPER}`);
    }
    vi.stubEnv('NTPTC_TC', this.setting.classic ? 'classic' : undefined);
    lab.defer(() => vi.unstubAllEnvs());
    router.stay();
    const record = (line: string) => void this.log.push(line);
    this.clock = await openClock({
      pinDir: join(lab.bpffs, 'ntptc'),
      log: { info: record, warn: record },
    });
    await this.look();
  }

  /** Has the daemon look at the kernel now, as it would by itself within seconds. */
  async look(): Promise<void> {
    const { config, features } = this.setting;
    const added = features.map((feature) => KINDS[feature.kind].ports?.(feature));
    const ports = Object.assign({}, config.ports, ...added);
    const { settings } = resolveConfig({ version: 1, ...config, ports });
    try {
      await this.clock!.apply(settings, { partial: true });
    } catch (error) {
      // ntptc may refuse a set-up, and must then do no harm either.
      if (!(error instanceof OperatorError)) throw error;
      this.log.push(`refused: ${error.message}`);
    }
  }

  /** Stops the daemon, and leaves its programs and queues running. */
  async stop(): Promise<void> {
    await this.clock?.close({ detach: false });
  }
}
