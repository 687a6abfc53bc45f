import type { Sample } from '../../host/ntp/sample.js';
import { BOTTLENECK_BITS_PER_SECOND, shapeOnIfb } from '../bottleneck.js';
import { startCrossTraffic } from '../cross-traffic.js';
import { Daemon } from '../daemon.js';
import { measureExchanges } from '../exchanges.js';
import { withLab, type Lab } from '../lab.js';
import { formatDuration } from '../report/format.js';
import { Terminal } from '../report/terminal.js';
import { routed, type Topology } from '../topology.js';
import { printComparison } from './summary.js';

const INTERVAL_MS = 20;
const QUEUE_MS = 50;

/** Shows an NTP client's error through a congested router, without and with corrections. */
export async function runDemo(seconds: number, terminal = new Terminal()): Promise<void> {
  const count = Math.ceil((seconds * 1000) / INTERVAL_MS);
  terminal.print('Client and server share one clock here, so any offset they measure is error.\n');
  const samples = await withLab((lab) => measure(lab, count, terminal));
  terminal.print('[5/5] Removed the lab');

  const corrected = samples.filter((sample) => sample.corrected && sample.originCorrectionNs > 0n);
  if (corrected.length === 0) {
    throw new Error(`${samples.length} of ${count} requests were answered, and none corrected`);
  }
  printComparison(
    terminal,
    { label: 'without corrections', valuesNs: samples.map((s) => Number(s.rawOffsetNs)) },
    { label: 'with corrections', valuesNs: samples.map((s) => Number(s.offsetNs)) },
  );
  terminal.print(`${corrected.length} of ${count} exchanges were corrected, over virtual links.`);
}

async function measure(lab: Lab, count: number, terminal: Terminal): Promise<Sample[]> {
  const megabits = BOTTLENECK_BITS_PER_SECOND / 1e6;
  terminal.print(`[1/5] Building namespaces: client ── router ──(${megabits} Mbit/s)── server`);
  const { client, server, router } = buildNetwork(lab);
  const queue = shapeOnIfb(router.wan);

  terminal.print('[2/5] Starting ntptc on the router');
  await Daemon.start(router.ns, { ports: { lan0: { id: 7 }, wan0: { id: 11, queue } } });

  terminal.print(`[3/5] Congesting the way to the server with bursts that queue ${QUEUE_MS} ms`);
  const durationMs = count * INTERVAL_MS + 5000;
  const traffic = await startCrossTraffic(client, server, { queueMs: QUEUE_MS, durationMs });

  terminal.print(`[4/5] Making ${count} NTP exchanges`);
  const samples = await measureExchanges(client, server, {
    count,
    intervalMs: INTERVAL_MS,
    onSample({ rawOffsetNs, offsetNs }, index) {
      const [raw, corrected] = [rawOffsetNs, offsetNs].map((ns) =>
        formatDuration(Number(ns)).padStart(8),
      );
      terminal.progress((index + 1) / count, `offset ${raw}, corrected ${corrected}`);
    },
  });
  await traffic.stop();
  return samples;
}

function buildNetwork(lab: Lab): Topology {
  try {
    return routed(lab);
  } catch (cause) {
    const needs = 'iproute2, veth, CAP_NET_ADMIN and CAP_SYS_ADMIN (in a container: --privileged)';
    throw new Error(`${(cause as Error).message}\nThe demo needs ${needs}.`, { cause });
  }
}
