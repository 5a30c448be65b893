import { readFileSync } from 'node:fs';
import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import { DOMAIN_CHECK_PATH, HotfnError, messageOf, sendsEvents } from '../../common';
import { Bodies } from '../ingress/bodies';
import { TrustedProxies } from '../ingress/trusted-proxies';
import { FN_STATUS } from '../ingress/statuses';
import { Listener } from '../ingress/listener';
import { drainRequested, processSignals, until } from '../system/shutdown';
import { createLog, type LogSettings } from '../system/log';
import { repeat, systemClock } from '../system/clock';
import { openTracer } from '../telemetry/open-tracer';
import { affinityOf } from './balancer';
import { Domains } from './domains';
import { Forwarder } from './forwarder';
import { Members } from './members';

/** The flags of `hotfn proxy`, which describes each. */
export interface ProxyFlags extends LogSettings {
  port: number;
  host: string;
  trustedProxies: string[];
  drainTimeout: number;
  agents: string[];
  dns: string[];
  spillAt: number;
  exposeManagement?: boolean;
  tlsCert?: string;
  tlsKey?: string;
}

const CHECK_MS = 400;
const DISCOVER_MS = 1000;

/** Serves until a signal, and then lets the requests in flight finish. */
export async function runProxy(flags: ProxyFlags): Promise<void> {
  const shutdown = drainRequested(processSignals(), flags.drainTimeout * 1000);
  const log = createLog(flags);
  const members = new Members(flags.agents, flags.dns, log);
  const domains = new Domains(members);
  const proxies = new TrustedProxies(flags.trustedProxies);
  const tracer = await openTracer('hotfn-proxy', log);
  const forwarder = new Forwarder(members, new Bodies(Infinity), proxies, flags.spillAt, tracer);
  const running = new AbortController();
  let inFlight = 0;

  const serve = async (req: IncomingMessage, res: ServerResponse): Promise<void> => {
    const [path = ''] = (req.url ?? '').split('?', 1);
    const host = proxies.forwardedHost(req) ?? req.headers.host;
    const domain = await domains.resolve(host);
    if (!domain && path === '/healthz') return send(res, 200, { status: 'ok' });
    if (running.signal.aborted) throw new HotfnError('draining', 'the proxy is shutting down');
    // The domain may be gone by the time that the request reaches an agent.
    if (domain) return forwarder.forward(req, res, domain, !flags.exposeManagement);
    if (path === '/readyz' && members.ready.length === 0)
      throw new HotfnError('busy', 'no agent is ready');
    if (path === '/readyz') return send(res, 200, { status: 'ok', agents: members.ready.length });
    const isExposed = flags.exposeManagement || path === DOMAIN_CHECK_PATH;
    const key = affinityOf(path) ?? (isExposed ? 'management' : undefined);
    if (key !== undefined) return forwarder.forward(req, res, key);
    if (sendsEvents(req)) return forwarder.forward(req, res, 'events', true);
    const newDomain = await domains.resolveAnew(host);
    if (newDomain) return forwarder.forward(req, res, newDomain, true);
    throw new HotfnError(
      'not_found',
      'Path not found; without --expose-management this proxy serves only calls',
    );
  };
  const listener = listenerFor(flags, (req, res) => {
    inFlight++;
    void serve(req, res)
      .catch((thrown: unknown) => {
        const { code, message, details } = HotfnError.from(thrown);
        if (code === 'internal') log.error('a request failed', { error: details.cause });
        if (res.headersSent) res.destroy();
        else send(res, FN_STATUS[code], { message, code });
      })
      .then(() => {
        inFlight--;
      });
  });

  await members.discover();
  await members.check();
  const address = await listener.listen(flags.host, flags.port);
  const loopOptions = { clock: systemClock, signal: running.signal, log };
  void repeat('find agents', DISCOVER_MS, loopOptions, () => members.discover());
  // Not awaited: a silent agent must not delay the checks of the others.
  void repeat('check agents', CHECK_MS, loopOptions, () => void members.check());
  log.info(`hotfn proxy is listening on ${flags.tlsCert ? 'https' : 'http'}://${address}`);

  const drainDeadline = await shutdown;
  running.abort();
  await until(() => inFlight === 0, drainDeadline);
  await listener.close(drainDeadline);
  await tracer?.close();
}

function listenerFor({ tlsCert, tlsKey }: ProxyFlags, handler: RequestListener): Listener {
  if (!tlsCert && !tlsKey) return new Listener(handler);
  if (!tlsCert || !tlsKey) throw new HotfnError('invalid', '--tls-cert and --tls-key go together');
  try {
    return new Listener(handler, { cert: readFileSync(tlsCert), key: readFileSync(tlsKey) });
  } catch (error) {
    throw new HotfnError('invalid', `cannot use the certificate and its key: ${messageOf(error)}`);
  }
}

function send(res: ServerResponse, status: number, body: object): void {
  if (status === 503) res.setHeader('Retry-After', '1');
  res.writeHead(status, { 'Content-Type': 'application/json' }).end(JSON.stringify(body));
}
