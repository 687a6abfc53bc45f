// Run by `make dashboard`.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { packageRoot } from '../../control/package-root.js';
import { buildDashboard } from './dashboard.js';

writeFileSync(
  join(packageRoot, 'deploy/grafana/ntptc.json'),
  JSON.stringify(buildDashboard(), null, 2),
);
