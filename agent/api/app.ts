import express, { type Express, type NextFunction, type Request, type Response } from 'express';
import type { Logger } from 'winston';
import { HotfnError, messageOf, NOT_RUN_HEADER, ROUTES_HEADER } from '../../common';
import { parse } from '../../common/schemas';
import { Bodies } from '../ingress/bodies';
import { sourceStatus } from '../contracts';
import { FN_STATUS } from '../ingress/statuses';

import type { Endpoint, AgentParts } from './endpoint';
import { ENDPOINTS } from './endpoints';
import { requireAdmin } from './guard';
import { readRequestBody, withoutBlanks } from './request-body';
import { withOpenApi } from './openapi';
import { errorBody } from './progress';

/** Serves every request that is not a call. */
export function managementApp(parts: AgentParts, log: Logger, further: Endpoint[]): Express {
  const endpoints = withOpenApi([...ENDPOINTS, ...further]);
  const app = express().disable('x-powered-by').disable('etag');
  const route = ({ path }: Endpoint): string => path.replace(/\{(\w+)\}/g, ':$1');
  // Apart from the calls' bodies, so that a flood of those cannot keep an operator out.
  const bodies = new Bodies(Infinity);
  const mount = (one: Endpoint): void => {
    app[one.method](route(one), (req, res) => serve(one, parts, bodies, req, res));
  };

  app.use((req, _res, next) => {
    if (ROUTES_HEADER in req.headers) throw new HotfnError('not_found', 'Path not found');
    next();
  });
  const isForAdmin = ({ open, checksToken }: Endpoint): boolean => !open && !checksToken;
  endpoints.filter((one) => !isForAdmin(one)).forEach(mount);
  app.use(async (req, _res, next) => {
    requireAdmin(req, parts.view.keys);
    // A client behind a proxy reads its own writes, whichever agent it reaches.
    if (parts.catalog.isShared && req.path !== '/metrics')
      await parts.catalog.refresh().catch(() => {});
    next();
  });
  endpoints.filter(isForAdmin).forEach(mount);
  app.all(endpoints.map(route), () => {
    throw new HotfnError('method_not_allowed', 'Method not allowed');
  });
  app.use(() => {
    throw new HotfnError('not_found', 'Path not found');
  });
  // Express knows an error handler by its four parameters.
  app.use((thrown: unknown, req: Request, res: Response, _next: NextFunction) =>
    fail(thrown, req, res, log),
  );
  return app;
}

async function serve(
  one: Endpoint,
  parts: AgentParts,
  bodies: Bodies,
  req: Request,
  res: Response,
): Promise<void> {
  const body = one.body && (await readRequestBody(one, bodies, req, res));
  const query = one.query && parse(one.query, withoutBlanks(req.query, ''));
  res.status(one.status ?? (one.method === 'delete' ? 204 : 200));
  const origin = parts.proxies.origin(req);
  const result = await one.handle({ ...parts, params: req.params, body, query, origin, req, res });
  if (res.headersSent) return;
  if (Buffer.isBuffer(result)) res.type('json').send(result);
  else res.json(result);
}

function fail(thrown: unknown, req: Request, res: Response, log: Logger): void {
  const error = fromExpress(thrown) ?? HotfnError.from(thrown);
  const { code, message, details } = error;
  if (code === 'internal') log.error(`${req.method} ${req.path} failed`, { error: details.cause });
  if (res.headersSent) {
    res.destroy();
    return;
  }
  if (error.transient) res.setHeader('Retry-After', '1');
  // A proxy then tries another agent.
  if (details.elsewhere) res.setHeader(NOT_RUN_HEADER, 'true');
  if (code === 'unauthorized') res.setHeader('WWW-Authenticate', 'Bearer');
  if (req.path.startsWith('/api/v1/')) res.status(sourceStatus(error)).json({ error: message });
  else res.status(FN_STATUS[code]).json(errorBody(error));
}

/** What Express itself refuses. */
function fromExpress(thrown: unknown): HotfnError | undefined {
  const { status } = Object(thrown) as { status?: number };
  return status && status < 500 ? new HotfnError('invalid', messageOf(thrown)) : undefined;
}
