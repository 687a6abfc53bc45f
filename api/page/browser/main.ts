import { byId, setText } from './dom.js';
import { View, type Reading } from './view.js';
import type { Clients, History, Overview } from './wire.js';

const INTERVAL_MS = 1000;
/** Reading hundreds of ports costs the router some work, so it is done less often. */
const INTERVAL_PER_PORT_MS = 10;
const MAX_INTERVAL_MS = 5000;
const TIMEOUT_MS = 4000;
const CLIENTS_SHOWN = '100';
const TOKEN_KEY = 'ntptc-token';

const view = new View();
let lastAnswer: Date | undefined;

function setState(state: 'live' | 'unreachable' | 'locked', alert = ''): void {
  document.body.dataset.state = state;
  setText(byId('state'), state);
  setText(byId('alert'), alert);
  byId('login').hidden = state !== 'locked';
  byId('data').hidden = state === 'locked' || !lastAnswer;
}

/** Undefined if the daemon wants a token, or another one. */
async function get<Body>(path: string): Promise<Body | undefined> {
  const token = sessionStorage.getItem(TOKEN_KEY);
  const response = await fetch(path, {
    headers: token ? { authorization: `Bearer ${token}` } : {},
    cache: 'no-store',
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  if (response.status === 401) return undefined;
  if (!response.ok) throw new Error(`status ${response.status}`);
  return (await response.json()) as Body;
}

async function read(): Promise<Reading | undefined> {
  const overview = await get<Overview>('v1/overview');
  if (!overview) return undefined;
  const spanSeconds = Number(byId<HTMLSelectElement>('span').value);
  const address = byId<HTMLInputElement>('client-filter').value;
  const [clients, history] = await Promise.all([
    get<Clients>(`v1/clients?${new URLSearchParams({ address, limit: CLIENTS_SHOWN })}`),
    get<History>(`v1/history?seconds=${spanSeconds}`),
  ]);
  return clients && history && { overview, clients, history, spanSeconds };
}

async function askForToken(): Promise<void> {
  setState('locked', sessionStorage.getItem(TOKEN_KEY) ? 'The daemon refused that token.' : '');
  sessionStorage.removeItem(TOKEN_KEY);
  const input = byId<HTMLInputElement>('token');
  input.focus();
  await new Promise((resolve) => byId('login').addEventListener('submit', resolve, { once: true }));
  sessionStorage.setItem(TOKEN_KEY, input.value.trim());
  input.value = '';
}

/** Returns how long to wait before the next reading. */
async function refresh(): Promise<number> {
  let reading: Reading | undefined;
  try {
    reading = await read();
  } catch {
    const age = lastAnswer ? ` The figures are from ${lastAnswer.toLocaleString()}.` : '';
    setState('unreachable', `The daemon is unreachable; trying again.${age}`);
    return INTERVAL_MS;
  }
  if (!reading) return askForToken().then(() => 0);
  lastAnswer = new Date();
  setState('live');
  view.show(reading);
  const waitMs = Math.max(INTERVAL_MS, reading.overview.ports.length * INTERVAL_PER_PORT_MS);
  return Math.min(waitMs, MAX_INTERVAL_MS);
}

byId('login').addEventListener('submit', (event) => event.preventDefault());
for (;;) {
  const waitMs = await refresh();
  await new Promise((resolve) => setTimeout(resolve, waitMs));
}
