import {
  type IncomingMessage,
  type RequestListener,
  type ServerResponse,
  STATUS_CODES,
} from 'node:http';
import compression from 'compression';
import type { Request, Response } from 'express';
import send from 'send';
import type { Site, SiteFile } from './site';

const FOR_A_YEAR = 'public, max-age=31536000, immutable';
const CONDITIONS = [
  'if-match',
  'if-none-match',
  'if-modified-since',
  'if-unmodified-since',
  'range',
];

/** `send` does types, ranges and conditional requests, and `compression` does gzip and Brotli. */
export function serveSite(site: Site): RequestListener {
  const compress = compression({ filter: isCompressible });
  return (req, res) => {
    void compress(req as Request, res as Response, () => {
      answer(site, req, res).catch((error: unknown) => fail(res, error));
    });
  };
}

async function answer(site: Site, req: IncomingMessage, res: ServerResponse): Promise<void> {
  res.setHeader('X-Content-Type-Options', 'nosniff');
  res.setHeader('Cache-Control', 'no-cache');
  if (req.method !== 'GET' && req.method !== 'HEAD') {
    return sendStatus(res.setHeader('Allow', 'GET, HEAD'), 405);
  }
  const [, encoded = '', query = ''] = /^([^?]*)(.*)/.exec(req.url ?? '') ?? [];
  const path = decode(encoded);
  if (path === undefined) return sendStatus(res, 400);

  const match = site.find(path, req.headers.accept?.includes('text/html') ?? false);
  if (match.status === 301) {
    // Relative, so that it also holds below a trigger's prefix.
    const name = encodeURIComponent(path.slice(path.lastIndexOf('/') + 1));
    return sendStatus(res.setHeader('Location', `./${name}/${query}`), 301);
  }
  if (!match.file) return sendStatus(res, 404);
  if (match.status === 404) {
    // They are about the file that is missing, and not about this page.
    for (const name of CONDITIONS) delete req.headers[name];
    res.statusCode = 404;
  } else {
    const etag = await site.etagOf(match.file);
    if (etag) res.setHeader('ETag', etag);
    if (match.isImmutable) res.setHeader('Cache-Control', FOR_A_YEAR);
  }
  sendFile(req, res, match.file);
}

function sendFile(req: IncomingMessage, res: ServerResponse, { path }: SiteFile): void {
  const isFound = res.statusCode === 200;
  // A file's time is that of a checkout or a build, and a rollback makes it go backwards.
  const options = { lastModified: false, etag: isFound, acceptRanges: isFound };
  send(req, encodeURI(path), { ...options, dotfiles: 'allow' })
    .on('error', (error: unknown) => fail(res, error))
    .pipe(res);
}

/** A range counts the bytes of the file itself. Other bytes than the file's get a weak ETag. */
function isCompressible(req: Request, res: Response): boolean {
  if (res.statusCode === 206 || !compression.filter(req, res)) return false;
  const etag = res.getHeader('ETag');
  if (typeof etag === 'string' && etag.startsWith('"')) res.setHeader('ETag', `W/${etag}`);
  return true;
}

function decode(path: string): string | undefined {
  try {
    return decodeURIComponent(path).normalize();
  } catch {
    return undefined;
  }
}

/** `send` reports a range or a condition that does not hold as an error with a status. */
function fail(res: ServerResponse, error: unknown): void {
  const { status = 500 } = error as { status?: number };
  if (status >= 500) console.error(error);
  if (res.headersSent) res.destroy();
  else sendStatus(res.setHeader('Cache-Control', 'no-cache'), status);
}

function sendStatus(res: ServerResponse, status: number): void {
  res.statusCode = status;
  res.removeHeader('ETag');
  res.setHeader('Content-Type', 'text/plain; charset=utf-8').end(`${STATUS_CODES[status]}\n`);
}
