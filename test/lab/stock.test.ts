import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { routed, withLab } from '../../lab/index.js';
import { Chronyd, NtpdRs, Ntpsec, Openntpd, Timesyncd } from '../../lab/stock/index.js';

const CAP_SYS_TIME = 1n << 25n;

it.each([
  ['chronyd', (ns) => Chronyd.start(ns, [])],
  ['ntpd', (ns) => Ntpsec.start(ns, [])],
  ['ntp-daemon', (ns) => NtpdRs.start(ns, [])],
  ['openntpd', (ns) => Openntpd.client(ns, '127.0.0.1')],
  ['systemd-timesyn', (ns) => Timesyncd.client(ns, '127.0.0.1')],
])('%s runs without the capability to set the clock', (name, start) =>
  withLab(async (lab) => {
    const { process } = await start(lab.namespace('host'));
    const status = readFileSync(`/proc/${process.pid}/status`, 'utf8');
    const sets = status.match(/(?<=^Cap\w+:\s)\w+/gm)!;
    expect(status).toContain(`Name:\t${name}\n`);
    expect(sets.map((set) => BigInt(`0x${set}`) & CAP_SYS_TIME)).toEqual([0n, 0n, 0n, 0n, 0n]);
  }),
);

it("tells chronyd's interleaved measurements from its basic ones", () =>
  withLab(async (lab) => {
    const { client, server } = routed(lab);
    await Chronyd.server(server.ns);
    const chronyd = await Chronyd.client(client.ns, server.ipv4, { options: ['xleave'] });
    await chronyd.waitFor('interleaving', () => chronyd.measurements().at(-1)?.interleaved);
    expect(chronyd.measurements()[0]).toMatchObject({ address: server.ipv4, interleaved: false });
  }));

it("quotes chronyd's complaint about its configuration", () =>
  withLab(async (lab) => {
    await expect(Chronyd.start(lab.namespace('host'), ['nonsense'])).rejects.toThrow(
      /Invalid directive/,
    );
  }));
