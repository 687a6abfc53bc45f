import fc from 'fast-check';
import { expect, it } from 'vitest';
import { LAN, Router, WAN } from './model.js';

const wan = (wan0, rest = {}) => ({ ports: { lan0: {}, wan0 }, ...rest });
const PLAIN = wan({});
const RATE = wan({ queue: { rate: '20mbit' } });
const DEVICE = wan({ queue: { device: 'ifb9' } });
const ROLES = { ports: { lan0: { role: 'clients' }, wan0: { role: 'servers' } } };
const ALL = {
  ports: { lan0: { role: 'clients', mode: 'xdp' }, wan0: { role: 'servers', ...RATE.ports.wan0 } },
};

/** The kinds of the steps, with a program's place or a tracepoint's name. Repeats are left out. */
const outline = (steps) =>
  steps
    .map(({ kind, placement, name }) =>
      [kind.replace('-program', ''), placement ?? name ?? []].flat().join(' '),
    )
    .filter(
      (it, at, all) => !all.slice(Math.max(at - 2, 0), at).includes(it) || it === 'write-maps',
    )
    .join(', ');

const from =
  (config, change = (_: Router): unknown => _, usesTcx = true) =>
  () => {
    const router = new Router(usesTcx).apply(config);
    change(router);
    return router;
  };
const EMPTY = { ports: {} };

it.each([
  ['nothing has changed', from(ALL), ALL, ''],
  ['an ID changes', from(PLAIN), wan({ id: 5 }), 'write-maps'],
  [
    'ports are new',
    from(EMPTY),
    ALL,
    'attach-tracepoint dev_down, add-hold-device, attach xdp, attach ingress, attach egress, add-queue, write-maps',
  ],
  ['a rate changes', from(RATE), wan({ queue: { rate: '5mbit' } }), 'retune-queue, write-maps'],
  [
    'a queue changes its kind',
    from(RATE),
    DEVICE,
    'write-maps, remove-queue, add-queue, write-maps',
  ],
  [
    'a queue goes',
    from(RATE),
    PLAIN,
    'write-maps, remove-queue, write-maps, detach-tracepoint dev_down, unpin',
  ],
  [
    'a queue is damaged',
    from(RATE, (it) => (it.queues.get(WAN).isDamaged = true)),
    RATE,
    'go-round, write-maps, remove-queue, add-queue, write-maps',
  ],
  [
    'a queue is deleted',
    from(RATE, (it) => it.queues.clear()),
    RATE,
    'go-round, add-queue, write-maps',
  ],
  [
    'the hold device is damaged',
    from(ROLES, (it) => (it.hold.isDamaged = true)),
    ROLES,
    'go-round, remove-hold-device, add-hold-device, write-maps',
  ],
  [
    'the tracepoint is asked for',
    from(PLAIN),
    wan({}, { measureUncounted: true }),
    'attach-tracepoint tx_track, write-maps',
  ],
  [
    'the daemon restarts',
    from({ ...ALL, measureUncounted: true }, (it) => it.restart()),
    { ...ALL, measureUncounted: true },
    'attach-tracepoint dev_down, write-maps, replace hold, replace ingress, replace egress, replace xdp, ' +
      'replace relay, attach-tracepoint tx_track, unpin',
  ],
  [
    "an earlier version's queue is there",
    from(PLAIN, (it) => it.oldQueues.add(WAN)),
    RATE,
    'attach-tracepoint dev_down, try-macvlan, write-maps, remove-old-queue, add-queue, write-maps',
  ],
  [
    'a crash has left the trial for macvlan',
    from(PLAIN, (it) => {
      it.oldQueues.add(WAN);
      it.queues.set(0, { ifindex: 70, queue: { mtu: 1500 }, isDamaged: true, lacksMacvlan: true });
    }),
    RATE,
    'attach-tracepoint dev_down, remove-queue, try-macvlan, write-maps, remove-old-queue, add-queue, write-maps',
  ],
  [
    'the kernel has refused a tracepoint',
    from(RATE, (it) => (it.tracepoints.clear(), it.daemon.tracepoints.set('dev_down', 'refused'))),
    RATE,
    '',
  ],
  [
    "another's filter is on a qdisc that is no longer needed",
    from({ ports: { wan0: { role: 'servers' } } }, (it) => it.startSqm(), false),
    undefined,
    'detach ingress, forget-qdisc, remove-pins',
  ],
  ['SQM starts', from(ROLES, (it) => it.startSqm()), ROLES, 'write-maps, attach bypass'],
  [
    'SQM starts beside a clsact',
    from(ALL, (it) => it.startSqm(), false),
    ALL,
    'let-sqm-in, attach ingress, attach-tracepoint tx_track, write-maps, attach bypass, remove-queue, write-maps, unpin',
  ],
  [
    'a port without an egress hook gets a queue',
    from(ROLES, undefined, false),
    { ports: { ...ROLES.ports, wan0: ALL.ports.wan0 } },
    'make-clsact, attach ingress, attach egress, add-queue, write-maps, detach-tracepoint tx_track',
  ],
  [
    'all is detached',
    from(ALL, undefined, false),
    undefined,
    'detach xdp, detach ingress, detach egress, remove-queue, remove-hold-device, remove-qdisc, remove-pins',
  ],
])('orders the steps when %s', (_, before, config, steps) => {
  expect(outline(before().plan(config))).toBe(steps);
});

it('says which settings change, and why a device is made again', () => {
  const router = new Router().apply(wan({ id: 7, ...RATE.ports.wan0 }));
  const steps = router.plan({ ports: { wan0: { id: 9, ...DEVICE.ports.wan0 } }, hold: false });
  expect(steps.slice(0, 3).map(({ action, reason }) => [action, reason])).toEqual([
    [
      'write the settings and the devices to the maps',
      expect.stringMatching(
        /hold: true -> false; ports.lan0: a port -> unset; ports.wan0.id: 7 -> 9/,
      ),
    ],
    ['remove the queue device ntptc3', 'the settings ask for another kind'],
    ['add the queue device ntptc3, through ifb9', 'wan0 is to have a queue'],
  ]);
});

it('does not roll back to a queue whose IFB has gone meanwhile', () => {
  const router = new Router().apply(DEVICE);
  const earlier = router.observe();
  router.apply(PLAIN).hasIfb = false;
  expect(outline(router.plan(DEVICE, earlier))).not.toContain('add-queue');
});

const anyPort = fc.record(
  {
    role: fc.constantFrom('clients', 'servers', 'both'),
    mode: fc.constantFrom('tc', 'xdp'),
    queue: fc.constantFrom(
      { rate: '5mbit' },
      { rate: '20mbit', ingressRate: '90mbit', overhead: 'docsis' },
      { ingressRate: '9mbit' },
      { device: 'ifb9' },
    ),
  },
  { requiredKeys: [], noNullPrototype: true },
);
const anyConfig = fc.record(
  {
    ports: fc.record({ lan0: anyPort, wan0: anyPort }, { requiredKeys: [], noNullPrototype: true }),
    hold: fc.boolean(),
    measureUncounted: fc.boolean(),
  },
  { requiredKeys: ['ports'], noNullPrototype: true },
);
const EVENTS: Record<string, (router: Router) => unknown> = {
  nothing: () => undefined,
  restart: (it) => it.restart(),
  'queue damaged': (it) => it.queues.forEach((queue) => (queue.isDamaged = true)),
  'queue deleted': (it) => it.queues.delete(WAN),
  'hold damaged': (it) => it.hold && (it.hold.isDamaged = true),
  'hold deleted': (it) => (it.hold = undefined),
  'IFB flips': (it) => (it.isIfbUp = !it.isIfbUp),
  'qdisc deleted': (it) => [LAN, WAN].forEach((port) => it.deleteQdisc(port)),
  'SQM starts': (it) => it.startSqm(),
  'SQM stops': (it) => it.dropSqmIfb(),
};
const anyHistory = fc.array(fc.tuple(fc.constantFrom(...Object.keys(EVENTS)), anyConfig), {
  minLength: 1,
  maxLength: 5,
});
const SEEDED = { seed: Number(process.env.NTPTC_SEED ?? 1), numRuns: 150 };

/** Plays the steps, and checks after each that it has cut off no port's traffic. */
function playHarmlessly(router: Router, steps) {
  // A daemon that knows what the maps hold mends a loss with its first step.
  const allowed =
    router.daemon.written && steps[0]?.kind !== 'detach-program' ? [] : router.losses();
  for (const { play, action } of steps) {
    play();
    expect(
      router.losses().filter((it) => !allowed.includes(it)),
      `after "${action}"`,
    ).toEqual([]);
  }
}

it('keeps traffic flowing after every step, and leaves nothing to plan', () => {
  const property = fc.property(fc.boolean(), anyHistory, (usesTcx, history) => {
    const router = new Router(usesTcx);
    for (const [event, config] of [...history, ['nothing', undefined]]) {
      EVENTS[event](router);
      playHarmlessly(router, router.plan(config));
      expect(router.losses()).toEqual([]);
      expect(outline(router.plan(config))).toBe('');
    }
    expect([router.programs.size, router.queues.size, router.hold]).toEqual([0, 0, undefined]);
  });
  fc.assert(property, SEEDED);
});

it('rolls back from any step to the layout and the programs that were there', () => {
  const draws = [fc.boolean(), fc.boolean(), anyConfig, anyConfig, fc.nat(20)] as const;
  const anyLoss = fc.constantFrom('nothing', 'queue deleted', 'hold deleted');
  const property = fc.property(
    ...draws,
    anyLoss,
    (usesTcx, isRestart, before, after, done, loss) => {
      const router = new Router(usesTcx).apply(before);
      EVENTS[isRestart ? 'restart' : loss](router);
      const earlier = router.observe();
      // The steps from the first `unpin-program` on cannot fail.
      const steps = router.plan(after).filter(({ kind }) => kind !== 'unpin-program');
      playHarmlessly(router, steps.slice(0, done));

      playHarmlessly(router, router.plan(isRestart ? undefined : before, earlier));

      const now = router.observe();
      expect([now.layout, now.pins.tracepoints]).toEqual([
        earlier.layout,
        earlier.pins.tracepoints,
      ]);
      for (const key of earlier.layout.attachments.keys())
        expect(now.programIds.get(key), key).toBe(earlier.programIds.get(key));
    },
  );
  fc.assert(property, SEEDED);
});
