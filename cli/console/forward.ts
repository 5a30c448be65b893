import { pipeline } from 'node:stream/promises';
import type { Request, Response } from 'express';
import type { Api } from '../api/client';

const ID = '[\\w-]+';

/** What the page may ask of the agent: no route that calls a function, deploys, or makes a token. */
const ALLOWED = [
  'GET /v2/(status|apps|triggers)',
  `GET /v2/apps/${ID}(/secrets|/calls)?`,
  `GET /v2/fns/${ID}(/statistics|/calls|/calls/${ID}/log|/logs|/revisions)?`,
  `GET /v2/calls/${ID}(/steps)?`,
  `PUT /v2/fns/${ID}/traffic`,
  `POST /v2/fns/${ID}/rollback`,
  `POST /v2/calls/${ID}/(cancel|retry)`,
].map((route) => new RegExp(`^${route}$`));

/** Makes the page's request with the CLI's token. */
export async function forward(api: Api, req: Request, res: Response): Promise<void> {
  const { method, path, url } = req;
  if (!ALLOWED.some((route) => route.test(`${method} ${path}`))) {
    res.status(404).json({ message: `the console has no route ${method} ${path}` });
    return;
  }
  const target = api.url(path);
  target.search = new URL(url, target).search;
  const body = method === 'GET' ? undefined : ((req.body ?? {}) as object);
  await pipeline(await api.open(method, target, body), res.type('json'));
}
