import { withLab } from '../../lab/index.js';
import { killAndRestart } from '../../lab/ntptc/restarts.js';
import { faults, type Benchmark } from '../harness/benchmark.js';

const CYCLES = 100;

export const restarts: Benchmark = {
  name: 'restarts',
  optional: true,
  title: `${CYCLES} cycles of SIGKILL and restart under traffic, half of them during a change`,
  run: (terminal) =>
    withLab(async (lab) => {
      const { sent, lost, duplicated, uncorrected, counted } = await killAndRestart(lab, CYCLES);
      terminal.print(
        `${sent} sent, ${lost} lost, ${duplicated} duplicated, ${uncorrected} uncorrected, ` +
          `${counted} counted as corrected`,
      );
      return faults('restarts', {
        'packets lost': lost,
        'packets duplicated': duplicated,
        'packets not corrected': uncorrected,
        'packets sent less packets counted': sent - counted,
      });
    }),
};
