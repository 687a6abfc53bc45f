// Run by make, so that no test's time limit has to cover a download.
import { PROGRAM_NAMES, stockCommand } from './packages.js';

for (const name of PROGRAM_NAMES) stockCommand(name);
