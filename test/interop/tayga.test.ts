// NAT64 and a CLAT, as tayga does them behind a tun device.
import { describe, expect, it } from 'vitest';
import { parse } from 'yaml';
import { Proposal } from '../../control/setup/proposal.js';
import { surveyRouter } from '../../control/setup/survey.js';
import { countOf } from '../../control/histogram.js';
import { median } from '../../host/statistics.js';
import { correctionField, mac, NTP_HEADER_SIZE } from '../../lab/packets/ntp-packets.js';
import { BOTH_ROLES, expectAsSent, offsetErrorNs } from '../network/support/exchange.js';
import { request, responseTo } from '../network/support/exchange.js';
import { slowPort } from '../network/support/queue.js';
import { likeWires, useRig } from '../network/support/rig.js';
import { ACCURACY_NS, sampleMany } from '../support/accuracy.js';
import { eventually } from '../support/eventually.js';
import { clat, nat64 } from './support/translators.js';

const PORTS = { ...BOTH_ROLES, tun0: { role: 'both' } };
const BACKLOG_MS = 56;
/** The time that tayga takes to wake up and translate is not counted. Uncorrected, it would be 15 ms. */
const BOUND_NS = 10 * ACCURACY_NS;

describe.each([
  ['NAT64', nat64],
  ['a CLAT', clat],
])('behind %s', (_, build) => {
  const rig = useRig(async (lab) => {
    const topology = likeWires(await build(lab));
    slowPort(topology.router.wan);
    return topology;
  });

  it('setup gives the tun device both roles, and does not take it for an uplink', async () => {
    const survey = await surveyRouter();

    expect(parse(new Proposal(survey).text()).ports).toEqual(PORTS);
    expect(survey.uplinks.map(({ name }) => name)).toEqual(['wan0']);
  });

  it('without that port, nothing is corrected by half', async () => {
    await rig.clock.configure(BOTH_ROLES);

    for (const leg of await rig.openHosts().exchange()) expectAsSent(leg);
    expect(rig.clock.clients()).toMatchObject([{ result: 'no_state' }]);
  });

  it.each([
    ['a plain client', []],
    ['a client with a key', [mac(20)]],
  ])('%s has the right offset', async (_, parts) => {
    await rig.clock.configure(PORTS);
    const hosts = rig.openHosts();

    const exchanges = await sampleMany(() =>
      hosts.queuedExchange('out', (asked) => responseTo(asked, {}, ...parts), {
        question: request({}, ...parts),
        backlogMs: BACKLOG_MS,
      }),
    );

    expect(median(exchanges.map((it) => Math.abs(offsetErrorNs(it))))).toBeLessThan(BOUND_NS);
    for (const [out, back] of exchanges) {
      expectAsSent(out);
      if (parts.length > 0) expectAsSent(back);
    }
  });

  it('a client gets its Correction Field back, and the server does not see it', async () => {
    await rig.clock.configure(PORTS);
    const question = request({}, correctionField());

    const [out, back] = await rig.openHosts().exchange(question);

    expect(out.data).toEqual(question.subarray(0, NTP_HEADER_SIZE));
    expect(back.data).toHaveLength(question.length);
  });

  it('a hold does not pass for a queue beyond the tun device', async () => {
    await eventually(() => countOf(rig.clock.stats('wan0').excess)).toBeGreaterThan(0);

    expect(countOf(rig.clock.stats('tun0').excess)).toBe(0n);
    expect(Object.keys(PORTS).map((it) => rig.clock.warnings(it))).toEqual(['', '', '']);
  });
});
