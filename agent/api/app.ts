import express, { type Express, type NextFunction, type Request, type Response } from 'express';
import type { Logger } from 'winston';
import { bearerToken, HotfnError, messageOf, NOT_RUN_HEADER, ROUTES_HEADER } from '../../common';
import { parse } from '../../common/schemas';
import { sendsEventsWithToken } from '../ingress/access';
import { Bodies } from '../ingress/bodies';
import { sourceStatus } from '../contracts';
import { FN_STATUS } from '../ingress/statuses';

import type { AgentParts, Context, Endpoint } from './endpoint';
import { ENDPOINTS } from './endpoints';
import { authorOf, catalogFor } from './authors';
import { Principal } from './principal';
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
    if (ROUTES_HEADER in req.headers && !sendsEventsWithToken(req, parts.view.keys))
      throw new HotfnError('not_found', 'Path not found');
    next();
  });
  const isOpen = ({ access }: Endpoint): boolean => access === 'anyone';
  endpoints.filter(isOpen).forEach(mount);
  app.use(async (req, res, next) => {
    res.locals.principal = await authenticate(parts, req);
    next();
  });
  endpoints.filter((one) => !isOpen(one)).forEach(mount);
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

async function authenticate({ catalog, view }: AgentParts, req: Request): Promise<Principal> {
  const token = bearerToken(req.headers.authorization) ?? '';
  // Another agent may just have made it.
  if (view.keys.isOurs(token) && !view.keys.isAdmin(token) && !view.storedToken(token))
    await catalog.catchUp();
  const principal = Principal.of(view, req);
  // A client behind a proxy reads its own writes, whichever agent it reaches.
  if (catalog.isShared && req.path !== '/metrics') await catalog.refresh().catch(() => {});
  return principal;
}

async function serve(
  one: Endpoint,
  parts: AgentParts,
  bodies: Bodies,
  req: Request,
  res: Response,
): Promise<void> {
  const { access } = one;
  const principal = (res.locals.principal as Principal | undefined) ?? Principal.nobody(parts.view);
  if (!access) principal.requireAdmin();
  else if (access === 'any scope') principal.requireScopes();
  else if (typeof access === 'object') principal.require(access.scope);
  const query = one.query && parse(one.query, withoutBlanks(req.query, ''));
  const author = authorOf(principal, req.headers);
  const catalog = catalogFor(author, parts.catalog);
  const request = { params: req.params, query, origin: parts.proxies.origin(req), req, res };
  const context: Context = { ...parts, ...request, body: undefined, principal, author, catalog };
  await requireApp(one, context, 'before the body');
  context.body = one.body && (await readRequestBody(one, bodies, req, res));
  await requireApp(one, context, 'after the body');
  res.status(one.status ?? (one.method === 'delete' ? 204 : 200));
  const result = await one.handle(context);
  if (res.headersSent) return;
  if (Buffer.isBuffer(result)) res.type('json').send(result);
  else res.json(result);
}

/** Refuses an app's token for a request that is about another app, as soon as that can be told. */
async function requireApp(
  { access }: Endpoint,
  context: Context,
  when: 'before the body' | 'after the body',
): Promise<void> {
  if (!context.principal.token || typeof access !== 'object' || access.app === 'filtered') return;
  if (when === (access.app.readsBody ? 'after the body' : 'before the body'))
    context.principal.require(access.scope, await access.app.of(context));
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
