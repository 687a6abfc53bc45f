import { invalid } from './errors.js';
import type { Config } from './schema.js';

/** Refuses values that the format allows and the data path does not implement. */
export function refuseUnsupported(config: Config): void {
  const reason = 'is not supported by this version of ntptc';
  for (const protocol of ['ptp'] as const) {
    if (config.protocols?.[protocol])
      throw invalid(['protocols', protocol], `${reason}; use false`);
  }
  if (config.awareServers?.length) throw invalid(['awareServers'], `${reason}; leave it empty`);
  for (const [name, { role }] of Object.entries(config.ports ?? {})) {
    if (role && role !== 'transit') {
      throw invalid(['ports', name, 'role'], `"${role}" ${reason}; use transit`);
    }
  }
}
