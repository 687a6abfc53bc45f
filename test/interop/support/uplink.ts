import { expect, type TestContext } from 'vitest';
import { median } from '../../../host/statistics.js';
import { addOperatorShaper, behindModem, Lab, TcpLoad } from '../../../lab/index.js';
import { SHAPER_BITS_PER_SECOND, udpChecksumErrors, type Direction } from '../../../lab/index.js';
import { startBothRoles, TimeService, LINE_QUEUE } from '../../../lab/stock/index.js';
import { ACCURACY_NS } from '../../support/accuracy.js';

export interface Uplink {
  readonly direction: Direction;
  /** False for the operator's htb with one FIFO, in which a packet waits about 45 ms. */
  readonly ownShaper: boolean;
  /** For the median error of a sample. */
  readonly boundNs: number;
}

/** A time packet that waits for the wire in the modem, not in the router, is 250 µs off. */
export const OWN_SHAPER: Uplink = { direction: 'up', ownShaper: true, boundNs: ACCURACY_NS };
export const OPERATOR_FIFO: Uplink = { direction: 'up', ownShaper: false, boundNs: ACCURACY_NS };
/**
 * The modem's line leaves about 300 µs that no router can see, and more on a busy machine. The
 * wait in the IFB would put a client 23 ms off.
 */
export const INGRESS_IFB: Uplink = { direction: 'down', ownShaper: false, boundNs: 3e6 };
export const INGRESS_RATE: Uplink = { ...INGRESS_IFB, ownShaper: true };

/** ntptc with both roles behind the modem, and a chrony server beyond it, until the test ends. */
export async function startUplink({ direction, ownShaper }: Uplink, test: TestContext) {
  const lab = new Lab();
  test.onTestFinished(() => lab.close());
  const topology = behindModem(lab);
  const { client, router, server } = topology;
  if (!ownShaper) addOperatorShaper(router.wan, direction, 'fifo');
  const [service] = await Promise.all([
    TimeService.start(topology),
    startBothRoles(router, ownShaper ? LINE_QUEUE : undefined),
  ]);

  /** Measures under load, and checks that a small error is not owed to an idle link. */
  async function saturated<T>(measure: () => Promise<T>): Promise<T> {
    const meter = (await TcpLoad.start(topology, direction)).meter();
    const result = await measure();
    const share = meter().frameBitsPerSecond / SHAPER_BITS_PER_SECOND[direction];
    expect(share, "TCP's share of the shaper's rate").toBeGreaterThan(0.7);
    expect([client, router, server].map(({ ns }) => udpChecksumErrors(ns))).toEqual([0, 0, 0]);
    return result;
  }
  return { ...topology, service, saturated };
}

/** Soft, so that a failure names every kind of host that it concerns. */
export function expectMedianWithin(
  boundNs: number,
  samples: readonly { offsetNs: number }[],
  what: string,
) {
  const errorsNs = samples.map(({ offsetNs }) => Math.round(Math.abs(offsetNs)));
  expect.soft(median(errorsNs), `${what}, of ${errorsNs.join(' ')} ns`).toBeLessThan(boundNs);
}
