import { expect, it } from 'vitest';
import { BUSYBOX, BusyboxNtpd, NtpdRs, Openntpd } from '../../lab/stock/index.js';
import { firstResponses, startMany } from './support/first-responses.js';
import { expectMedianWithin, OPERATOR_FIFO, startUplink } from './support/uplink.js';
import { onlyIf } from '../support/only-if.js';

/** Each gives one figure. */
const NTPD_RS_DAEMONS = 9;
const NTPD_RS_RESPONSES = 3;
/**
 * OpenNTPD and busybox read the clock in user space, and ntpd-rs reports only a mean, so a busy
 * machine shows in all three. The queue would put them 22 ms off.
 */
const BOUND_NS = 2e6;

it("ntpd-rs with NTS and OpenNTPD do not see the operator's FIFO", async (test) => {
  const { client, server, service, saturated } = await startUplink(OPERATOR_FIFO, test);
  const { certificate } = service.credentials;
  const { ntpdRs, openntpd } = await saturated(async () => {
    const nts = await startMany(NTPD_RS_DAEMONS, () =>
      NtpdRs.ntsClient(client.ns, server.ipv4, certificate),
    );
    return {
      openntpd: await firstResponses(() => Openntpd.client(client.ns, server.ipv4)),
      ntpdRs: await Promise.all(nts.map((daemon) => daemon.estimate(NTPD_RS_RESPONSES))),
    };
  });

  for (const { ntsCookies } of ntpdRs) expect(ntsCookies).toBeGreaterThan(0);
  expectMedianWithin(BOUND_NS, ntpdRs, 'ntpd-rs');
  expectMedianWithin(BOUND_NS, openntpd, 'OpenNTPD');
});

const IF_BUSYBOX = onlyIf(
  BUSYBOX,
  "Debian's busybox has no ntpd; set NTPTC_BUSYBOX to one that has",
);

it("the ntpd of NTPTC_BUSYBOX does not see the operator's FIFO", IF_BUSYBOX, async (test) => {
  const { client, server, saturated } = await startUplink(OPERATOR_FIFO, test);

  const samples = await saturated(() =>
    firstResponses(() => BusyboxNtpd.client(client.ns, server.ipv4)),
  );

  expectMedianWithin(BOUND_NS, samples, 'busybox ntpd');
});
