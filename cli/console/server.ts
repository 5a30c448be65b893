import { randomBytes, timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import express, { type NextFunction, type Request, type Response } from 'express';
import { bearerToken, isLoopback, messageOf } from '../../common';
import { type Api, ApiError } from '../api/client';
import { CliError } from '../errors';
import { forward } from './forward';
import { NoAnswer, sendTestCall } from './test-call';

export const CONSOLE_PORT = 8090;
const PAGE = join(__dirname, '../../console');

/** The page runs only its own script, and speaks only to this server. */
const HEADERS = {
  'Content-Security-Policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'Cross-Origin-Opener-Policy': 'same-origin',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'X-Content-Type-Options': 'nosniff',
  'Referrer-Policy': 'no-referrer',
  'Cache-Control': 'no-store',
};

/** Gives a client of the agent whose requests end with the signal. */
export type Connect = (signal?: AbortSignal) => Api;

export interface RunningConsole {
  /** With the key. */
  url: string;
  close(): void;
}

/**
 * Serves the console on loopback. With no `port`, it takes 8090 or else any that is free.
 *
 * The page sends the key in a header. A cookie would do as well against other sites, but a browser
 * sends it to every port of a host, and so to the functions of a local agent.
 */
export async function startConsole(connect: Connect, port?: number): Promise<RunningConsole> {
  const key = randomBytes(24).toString('base64url');

  const app = express().disable('x-powered-by').disable('etag');

  app.use(refuseOtherSites);
  app.use('/api', requireKey(key), express.json({ limit: '1mb' }));
  app.get('/api/agent', (_req, res) => void res.json({ url: connect().address }));
  app.post('/api/test-call', async (req, res) => {
    const gone = new AbortController();
    res.once('close', () => gone.abort());
    res.json(await sendTestCall(connect(gone.signal), req.body));
  });
  app.use('/api', (req, res) => forward(connect(), req, res));
  app.use(express.static(PAGE, { cacheControl: false }));
  app.get('/{*path}', (_req, res) =>
    res.sendFile('index.html', { root: PAGE, cacheControl: false }),
  );
  // Express knows an error handler by its four parameters.
  app.use((error: unknown, _req: Request, res: Response, _next: NextFunction) => fail(error, res));

  const server = createServer(app);
  await listen(server, port);
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/#key=${key}`,
    close: () => void server.close().closeAllConnections(),
  };
}

async function listen(server: Server, port: number | undefined): Promise<void> {
  try {
    await once(server.listen(port ?? CONSOLE_PORT, '127.0.0.1'), 'listening');
  } catch (error) {
    if (port === undefined) return listen(server, 0);
    throw new CliError(`cannot serve the console on port ${port}: ${messageOf(error)}`);
  }
}

/** Another site's page names its origin, and one whose name was rebound to loopback, that name. */
function refuseOtherSites(req: Request, res: Response, next: NextFunction): void {
  const { host = '', origin = `http://${host}` } = req.headers;
  res.set(HEADERS);
  if (isLoopback(host.replace(/:\d+$/, '')) && origin === `http://${host}`) next();
  else res.status(403).json({ message: 'the console answers only its own page, on loopback' });
}

function requireKey(key: string) {
  const expected = Buffer.from(key);
  return (req: Request, res: Response, next: NextFunction): void => {
    const given = Buffer.from(bearerToken(req.headers.authorization) ?? '');
    if (given.length === expected.length && timingSafeEqual(given, expected)) next();
    else res.status(401).json({ code: 'wrong_key', message: 'open the URL that hotfn printed' });
  };
}

function fail(error: unknown, res: Response): void {
  const message = messageOf(error);
  // The agent's refusals have a status, and so have those of Express.
  const { status } = Object(error) as Partial<ApiError>;
  const isRefused = error instanceof ApiError && status === 401;
  const isUnavailable = isRefused || (error instanceof CliError && status === undefined);
  if (res.headersSent) res.destroy();
  else if (error instanceof NoAnswer) res.status(502).json({ code: 'no_answer', message });
  else if (isUnavailable) res.status(502).json({ code: 'agent_unavailable', message });
  else res.status(status ?? 500).json({ code: status === 404 ? 'not_found' : undefined, message });
}
