import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import { createRequire } from 'node:module';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import util from 'node:util';
import type { Request, Response } from 'express';
import type HttpProxy from 'http-proxy';
import { type Api, checkStatus } from '../api/client';

const ID = '[\\w-]+';

/** What the page may ask of the agent: no route that calls a function, deploys, or makes a token. */
const ALLOWED = [
  'GET /v2/(status|apps|triggers|whoami)',
  `GET /v2/apps/${ID}(/secrets|/calls|/history|/alerts|/previews|/volumes)?`,
  `GET /v2/fns/${ID}(/statistics|/calls|/calls/${ID}/log|/logs|/revisions)?`,
  `GET /v2/calls/${ID}(/steps)?`,
  `PUT /v2/fns/${ID}/traffic`,
  `POST /v2/fns/${ID}/rollback`,
  `POST /v2/calls/${ID}/(cancel|retry)`,
].map((route) => new RegExp(`^${route}$`));

const ProxyServer = loadHttpProxy();

/** As it loads, http-proxy takes `util._extend`, which warns on Node 22. It is lent the successor. */
function loadHttpProxy(): typeof HttpProxy {
  const original: unknown = Reflect.get(util, '_extend');
  Reflect.set(util, '_extend', Object.assign);
  try {
    return createRequire(__filename)('http-proxy') as typeof HttpProxy;
  } finally {
    Reflect.set(util, '_extend', original);
  }
}

/** Makes the page's request with the CLI's token. */
export async function forward(api: Api, req: Request, res: Response): Promise<void> {
  const { method, path } = req;
  if (!ALLOWED.some((route) => route.test(`${method} ${path}`))) {
    res.status(404).json({ message: `the console has no route ${method} ${path}` });
    return;
  }
  const answer = await checkStatus(await send(api, req, res));
  // http-proxy's own piping would leave the page waiting if the agent died within a body.
  await pipeline(answer, res.type('json'));
}

async function send(api: Api, req: Request, res: Response): Promise<IncomingMessage> {
  const target = api.url('');
  const tunnel = await api.tunnelFor(target);
  req.url = req.path + new URL(req.url, target).search;
  const body = Buffer.from(req.method === 'GET' ? '' : JSON.stringify(req.body ?? {}));
  // None of the page's headers go on: not its key, its cookies, or an `Expect`, which suppresses `proxyReq`.
  req.headers =
    body.length > 0
      ? { 'content-type': 'application/json', 'content-length': String(body.length) }
      : {};
  const proxy = new ProxyServer({
    target: target.href,
    toProxy: true,
    headers: { ...(api.credentials as Record<string, string>), host: target.host },
    buffer: Readable.from(body),
    // Without an agent, each request would close its connection.
    agent: tunnel ?? (target.protocol === 'https:' ? https : http).globalAgent,
    selfHandleResponse: true,
  });
  // http-proxy leaves its request open when the page goes away.
  proxy.on('proxyReq', (request) => {
    if (res.closed) request.destroy();
    else res.once('close', () => res.writableFinished || request.destroy());
  });
  return new Promise((resolve, reject) => {
    const fail = (error: Error) => reject(api.failure(error, target));
    proxy.on('proxyRes', resolve).on('econnreset', fail).web(req, res, {}, fail);
  });
}
