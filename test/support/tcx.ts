import { kernelHasTcx, prefersTcx } from '../../control/bpf/links.js';
import { onlyIf } from './only-if.js';

export const IF_KERNEL_HAS_TCX = onlyIf(kernelHasTcx(), 'tcx needs Linux 6.6');

export const IF_NTPTC_USES_TCX = kernelHasTcx()
  ? onlyIf(prefersTcx(), 'NTPTC_TC=classic keeps ntptc from using tcx')
  : IF_KERNEL_HAS_TCX;
