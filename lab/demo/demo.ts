import { withLab } from '../lab.js';
import { Terminal } from '../report/terminal.js';
import { requirePrograms } from './needs.js';
import { measureOwnHosts } from './own-hosts.js';
import { NTPTC_WITH_FIFO } from './setups.js';
import { Stage } from './stage.js';
import { showChrony, startChrony } from './stock-chrony.js';
import { printComparison, printTable } from './summary.js';

/** After chrony, ntptc's own client gets only this long. */
const ENCORE_SECONDS = 2;

/** Shows the error of NTP clients through a saturated uplink, without and with ntptc. */
export async function runDemo(seconds: number, terminal = new Terminal()): Promise<void> {
  requirePrograms();
  terminal.print('Client and server share one clock here, so any offset they measure is error.\n');
  await withLab(async (lab) => {
    const stage = await Stage.build(lab, terminal, seconds);
    const chrony = await startChrony(stage);
    if (chrony) await showChrony(stage, chrony, seconds);

    await stage.setUp(NTPTC_WITH_FIFO);
    const probe = await measureOwnHosts(stage, chrony ? ENCORE_SECONDS : seconds);
    (chrony ? printTable : printComparison)(terminal, probe.raw, probe.corrected);
    terminal.print(probe.tally);
  });
  terminal.print('\nRemoved the lab. All its links were virtual.');
}
