import type { Daemon } from '../ntptc/daemon.js';
import { addIfb } from '../network/link.js';
import { addOperatorShaper } from '../network/operator-shaper.js';
import { startBothRoles, LINE_QUEUE } from '../stock/index.js';
import type { Router } from '../network/topology.js';

export type Undo = () => void | Promise<void>;

/** One way to run the router. */
export interface Setup {
  readonly label: string;
  /** Completes "Uploading with TCP, …". */
  readonly description: string;
  readonly apply: (router: Router) => Undo | undefined | Promise<Undo>;
}

export const NO_SHAPER: Setup = {
  label: 'no shaper',
  description: 'with no shaper: the queue is in the modem',
  apply: () => undefined,
};

export const NTP_FIRST: Setup = {
  label: 'port 123 first',
  description: 'through an htb that sends port 123 first',
  apply: ({ wan }) => addOperatorShaper(wan, 'up', 'ntp-first'),
};

/** With the keys that `ntptc setup` proposes. */
export const NTPTC: Setup = {
  label: 'ntptc',
  description: `through ntptc with "queue: { rate: ${LINE_QUEUE.rate}, ingressRate: ${LINE_QUEUE.ingressRate} }"`,
  apply: async (router) => remover(await startBothRoles(router, LINE_QUEUE, true)),
};

/** Time packets wait with all the others here, so the Correction Field has a long wait to show. */
export const NTPTC_WITH_FIFO: Setup = {
  label: 'ntptc, one FIFO',
  description: 'through ntptc with one FIFO for all packets',
  async apply(router) {
    const ifb = addIfb(router.ns, `ifb-${router.wan.name}-fifo`);
    addOperatorShaper(ifb, 'up', 'fifo');
    return remover(await startBothRoles(router, { device: ifb.name }));
  },
};

function remover(daemon: Daemon): Undo {
  return async () => {
    await daemon.stop();
    daemon.detach();
  };
}
