import express, { type Express, type NextFunction, type Request, type Response } from 'express';
import type { Logger } from 'winston';
import { tooLarge } from '../ingress/bodies';
import { sourceStatus } from '../ingress/source';
import { FN_STATUS } from '../ingress/statuses';
import { HotfnError, messageOf } from '../model/errors';
import { parseJson } from '../model/json';
import { LIMITS } from '../model/limits';
import { parse } from '../model/parse';
import type { Endpoint, Parts } from './endpoint';
import { requireAdmin } from './guard';
import { withOpenApi } from './openapi';
import { appEndpoints } from './routes/apps';
import { callEndpoints } from './routes/calls';
import { credentialEndpoints } from './routes/credentials';
import { deployEndpoints } from './routes/deploy';
import { fnEndpoints } from './routes/fns';
import { operationEndpoints } from './routes/operations';
import { revisionEndpoints } from './routes/revisions';
import { sourceEndpoints } from './routes/source';
import { triggerEndpoints } from './routes/triggers';

const ENDPOINTS = withOpenApi([
  ...appEndpoints,
  ...fnEndpoints,
  ...triggerEndpoints,
  ...deployEndpoints,
  ...revisionEndpoints,
  ...credentialEndpoints,
  ...callEndpoints,
  ...sourceEndpoints,
  ...operationEndpoints,
]);

/** Serves every request that is not a call. */
export function managementApp(parts: Parts, log: Logger, shared: boolean): Express {
  const app = express().disable('x-powered-by').disable('etag');
  const route = ({ path }: Endpoint): string => path.replace(/\{(\w+)\}/g, ':$1');
  const mount = (one: Endpoint): void => {
    const read = express.raw({
      type: () => true,
      limit: one.maxBodyBytes ?? LIMITS.managementBodyBytes,
    });
    app[one.method](route(one), one.body ? [read] : [], (req: Request, res: Response) =>
      serve(one, parts, req, res),
    );
  };

  ENDPOINTS.filter(({ open }) => open).forEach(mount);
  app.use(async (req, _res, next) => {
    requireAdmin(req, parts.view.keys);
    // A client behind a proxy reads its own writes, whichever agent it reaches.
    if (shared && req.path !== '/metrics') await parts.catalog.refresh().catch(() => {});
    next();
  });
  ENDPOINTS.filter(({ open }) => !open).forEach(mount);
  app.all(ENDPOINTS.map(route), () => {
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

async function serve(one: Endpoint, parts: Parts, req: Request, res: Response): Promise<void> {
  const sent = req.body as Buffer | undefined;
  const body =
    one.body && parse(one.body, withoutBlanks(sent?.length ? parseJson(sent) : {}, null));
  const query = one.query && parse(one.query, withoutBlanks(req.query, ''));
  res.status(one.status ?? (one.method === 'delete' ? 204 : 200));
  const origin = parts.proxies.origin(req);
  const result = await one.handle({ ...parts, params: req.params, body, query, origin, req, res });
  if (!res.headersSent) res.json(result);
}

/** Go clients send a field that they have not set as `null`, and such a parameter as empty. */
function withoutBlanks(fields: unknown, blank: null | ''): unknown {
  if (typeof fields !== 'object' || fields === null || Array.isArray(fields)) return fields;
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== blank));
}

function fail(thrown: unknown, req: Request, res: Response, log: Logger): void {
  const error = fromExpress(thrown) ?? HotfnError.from(thrown);
  const { code, message, details } = error;
  if (code === 'internal') log.error(`${req.method} ${req.path} failed`, { error: details.cause });
  if (res.headersSent) return void res.destroy();
  if (error.transient) res.setHeader('Retry-After', '1');
  if (code === 'unauthorized') res.setHeader('WWW-Authenticate', 'Bearer');
  if (req.path.startsWith('/api/v1/')) res.status(sourceStatus(error)).json({ error: message });
  else
    res
      .status(FN_STATUS[code])
      .json({ message, code, exit_code: details.exitCode, log: details.log });
}

/** What Express and its body reader refuse. */
function fromExpress(thrown: unknown): HotfnError | undefined {
  const { status, limit = 0 } = Object(thrown) as { status?: number; limit?: number };
  if (status === 413) return tooLarge(limit);
  return status && status < 500 ? new HotfnError('invalid', messageOf(thrown)) : undefined;
}
