import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client';
import type { OpenCalls } from '../gateway/open-calls.js';
import { countOf } from '../management/paging.js';
import type { WebhookSender } from '../modules/webhooks/sender.js';
import type { Db } from '../platform/database/index.js';
import type { Activity } from '../platform/events/activity.js';
import { type BodyMemory, DEADLINES } from '../platform/http/index.js';
import { explainListenError, type Listener, urlHost } from './http/listener.js';
import type { CompletedRequest } from './http/requests.js';
import type { Log } from './log.js';

const SECONDS = [0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 60];
const METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'];

export interface Sources {
  db: Db;
  webhookSender: WebhookSender;
  activity: Activity;
  bodyMemory: BodyMemory;
  openCalls: OpenCalls;
  listener: Listener;
  log: Log;
  isDatabaseUp(): Promise<boolean>;
}

export interface Metrics {
  url: string;
  observe(request: CompletedRequest): void;
  close(): void;
}

function addGauges(registry: Registry, { db, activity, bodyMemory, openCalls, listener, isDatabaseUp }: Sources): void {
  const gauges: [name: string, help: string, read: () => number | Promise<number>][] = [
    ['body_memory_bytes', 'Bytes held for bodies in flight', () => bodyMemory.held],
    ['body_memory_limit_bytes', 'POSTERN_BODY_MEMORY', () => bodyMemory.limit],
    ['gateway_open_calls', 'Calls and streams open through the gateway', () => openCalls.size],
    ['gateway_open_calls_limit', 'POSTERN_MAX_STREAMS', () => openCalls.limit],
    ['open_connections', 'Connections from callers', () => listener.connections()],
    // The other metrics must stay readable while the database is down.
    [
      'webhook_backlog',
      'Events that webhooks have yet to receive',
      () => countOf(db.selectFrom('outbox')).catch(() => NaN),
    ],
    ['database_up', '1 if the database answers', async () => Number(await isDatabaseUp())],
    [
      'database_disk_full',
      '1 if a write has failed for lack of space within the last minute',
      () => Number(activity.isDiskFull),
    ],
  ];
  for (const [name, help, read] of gauges) {
    new Gauge({
      name: `postern_${name}`,
      help,
      registers: [registry],
      async collect() {
        this.set(await read());
      },
    });
  }
}

/** The counts that other parts keep themselves. */
function addTotals(registry: Registry, { log, webhookSender: { counts } }: Sources): void {
  function total(name: string, help: string, fill: (counter: Counter) => void, labelNames: string[] = []): void {
    new Counter({
      name: `postern_${name}_total`,
      help,
      labelNames,
      registers: [registry],
      collect() {
        this.reset();
        fill(this);
      },
    });
  }
  function fillDeliveries(counter: Counter): void {
    for (const type of ['events', 'login'] as const)
      for (const [outcome, count] of Object.entries(counts[type])) counter.inc({ type, outcome }, count);
  }
  total('log_lines_lost', 'Log lines that could not be written', (counter) => counter.inc(log.lostLines()));
  total('webhook_deliveries', 'Requests to webhooks', fillDeliveries, ['type', 'outcome']);
  total('webhook_dropped', 'Events that a webhook will never get', (counter) => counter.inc(counts.dropped));
}

/** Label values come only from the source code, never from a caller or the database. */
function addCounters(registry: Registry, { activity }: Sources): Metrics['observe'] {
  const counter = (name: string, help: string, ...labelNames: string[]): Counter =>
    new Counter({ name: `postern_${name}_total`, help, labelNames, registers: [registry] });
  const requests = counter('http_requests', 'Requests answered', 'route', 'method', 'status');
  const refusals = counter('refusals', 'Requests that failed', 'reason');
  const events = counter('events', 'Events of the activity log, such as token.refresh', 'type', 'outcome');
  const durations = new Histogram({
    name: 'postern_http_request_duration_seconds',
    help: 'Time from the headers to the answer, or to the end of a stream',
    labelNames: ['route'],
    buckets: SECONDS,
    registers: [registry],
  });

  activity.onEvent(({ type, reason }) => events.inc({ type, outcome: reason ? 'failure' : 'success' }));
  return ({ route, method, status, reason, ms }) => {
    requests.inc({ route, method: METHODS.includes(method) ? method : 'other', status });
    durations.observe({ route }, ms / 1000);
    if (reason) refusals.inc({ reason });
  };
}

/** Metrics have their own port, so that no proxy in front of Postern can publish them by mistake. */
export async function serveMetrics(at: { host: string; port: number }, sources: Sources): Promise<Metrics> {
  const registry = new Registry();
  const timeouts = { headersTimeout: DEADLINES.headers, requestTimeout: DEADLINES.body };
  const server = createServer(timeouts, (req, res) => {
    if (req.url?.split('?')[0] !== '/metrics') return void res.writeHead(404).end('The metrics are at /metrics\n');
    registry.metrics().then(
      (text) => res.writeHead(200, { 'Content-Type': registry.contentType }).end(text),
      (err: unknown) => {
        sources.log.error({ err }, 'collecting metrics failed');
        res.writeHead(500).end();
      },
    );
  });
  await once(server.listen(at.port, at.host), 'listening').catch((cause: Error) => {
    throw explainListenError(cause, at, 'POSTERN_METRICS');
  });
  collectDefaultMetrics({ register: registry });
  addGauges(registry, sources);
  addTotals(registry, sources);

  const { address, port } = server.address() as AddressInfo;
  return {
    url: `http://${urlHost(address)}:${port}/metrics`,
    observe: addCounters(registry, sources),
    close() {
      server.close();
      server.closeAllConnections();
    },
  };
}
