import { expect } from 'vitest';
import { correctionField, UNITS_PER_NS } from '../../../lab/packets/ntp-packets.js';
import { awareResponseTo, expectFieldAdded, expectFieldRemoved } from './aware.js';
import {
  BOTH_ROLES,
  CLIENTS_ONLY,
  expectFolded,
  expectShareOf,
  expectStockExchange,
  request,
  responseTo,
  SERVERS_ONLY,
  type Leg,
} from './exchange.js';
import { LAN_TO_WAN } from './rig.js';

export const EVERY_SERVER = { awareServers: ['0.0.0.0/0', '::/0'] };

/** The three ways in which a role corrects an exchange, to be configured with `EVERY_SERVER`. */
export const ROUTES = [
  {
    name: 'a stock client and a stock server',
    roles: BOTH_ROLES,
    ask: () => request(),
    respond: (asked: Buffer) => responseTo(asked),
    check: (legs: [Leg, Leg]) => expectStockExchange(legs),
  },
  {
    name: 'a stock client and an aware server',
    roles: CLIENTS_ONLY,
    ask: () => request(),
    respond: (asked: Buffer) => awareResponseTo(asked),
    check(legs: [Leg, Leg]): void {
      const field = expectFieldAdded(legs[0]);
      expect(field).toMatchObject({ originCorrection: 0n, originId: 0, pathId: LAN_TO_WAN });
      expectFolded(legs);
    },
  },
  {
    name: 'an aware client and a stock server',
    roles: SERVERS_ONLY,
    ask: () => request({}, correctionField()),
    respond: (asked: Buffer) => responseTo(asked),
    check([out, back]: [Leg, Leg]): void {
      expectFieldRemoved(out);
      const field = expectFieldAdded(back);
      expect(field).toMatchObject({ originId: LAN_TO_WAN, pathId: LAN_TO_WAN });
      expectShareOf(Number(field.originCorrection / UNITS_PER_NS), out);
      expectShareOf(Number(field.delayCorrection / UNITS_PER_NS), back);
    },
  },
];
