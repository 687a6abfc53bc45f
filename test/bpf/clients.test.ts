// What each kind of client makes of a response, with waits that are exact to the nanosecond.
import { expect, it } from 'vitest';
import { CLIENTS, delayNs, rfc5905ErrorNs, type ClientName } from './support/client-formulas.js';
import { Conversation, type Path } from './support/conversation.js';
import { openRigWithClock } from './support/set-clock.js';

const MS = 1e6;
const NONE = { inNs: 0, outNs: 0 };
/** The server is next to the router, so that every error is the router's. */
const NEAR: Path = { lan: NONE, wan: NONE, toClientNs: 0, toServerNs: 10 };

const bench = openRigWithClock();
const inMs = (ns: number): number => Math.round(ns / 1000) / 1000 + 0;

it.each<[ClientName, number, number, number, number]>([
  ['lwIP', 300, 0, 0, 0],
  ['lwIP', 0, 300, -300, 0],
  ['lwIP', 40, 40, -40, -40],
  ['lwIP with response checks', 300, 0, 0, 0],
  ['lwIP with response checks', 300, 300, -300, -0.293],
  ['MicroPython', 300, 0, 0, 0],
  ['ezTime', 40, 40, 0, 0],
  ['ezTime', 300, 0, 150, 150],
  ['ezTime', 0, 300, -150, 150],
  ['Kronos and TrueTime', 300, 0, 150, 0],
  ['OpenNTPD', 300, 0, 150, 0],
])(
  '%s, after %d ms up and %d ms down, is %d ms ahead without ntptc and %d with it',
  (name, upMs, downMs, withoutMs, withMs) => {
    const poll = { upNs: upMs * MS, downNs: downMs * MS, intervalNs: 0 };

    const { corrected, uncorrected } = new Conversation(bench, CLIENTS[name], NEAR).poll(poll)[0]!;

    expect([uncorrected, corrected].map(CLIENTS[name].errorNs).map(inMs)).toEqual([
      withoutMs,
      withMs,
    ]);
    expect(inMs(rfc5905ErrorNs(corrected))).toBe(0);
    expect(delayNs(corrected)).toBeGreaterThanOrEqual(0);
  },
);

it('Kronos and TrueTime see an interval of 98 ms after a wait of 300', () => {
  const conversation = new Conversation(bench, CLIENTS['Kronos and TrueTime'], NEAR);

  const { t2, t3 } = conversation.poll({ upNs: 300 * MS, downNs: 0, intervalNs: MS })[0]!.corrected;

  expect(inMs(t3 - t2)).toBe(98);
});

it('OpenNTPD has a positive delay on a clock that is 900 ppm slow, if its server is 150 µs away', () => {
  const conversation = new Conversation(bench, CLIENTS.OpenNTPD, { ...NEAR, toServerNs: 150_000 });

  const { corrected } = conversation.poll({ upNs: 300 * MS, downNs: 900 * MS, intervalNs: 0 })[0]!;

  expect(delayNs(corrected) - 900e-6 * (corrected.t4 - corrected.t1)).toBeGreaterThan(0);
});

it('chrony with xleave is right behind a varying queue, whichever request it pairs a response with', () => {
  const path = { ...NEAR, lan: { inNs: 700, outNs: 300 } };
  const conversation = new Conversation(bench, CLIENTS['chrony with xleave'], path);

  const samples = [100, 300, 120, 280, 200, 100].flatMap((upMs) =>
    conversation.poll({ upNs: upMs * MS, downNs: 0, intervalNs: 30_000 }),
  );

  expect(samples.filter(({ isInterleaved }) => isInterleaved)).toHaveLength(8);
  for (const { corrected } of samples) expect(Math.abs(rfc5905ErrorNs(corrected))).toBeLessThan(2);
});
