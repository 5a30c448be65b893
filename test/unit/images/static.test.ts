import { once } from 'node:events';
import { symlinkSync } from 'node:fs';
import { createServer, type IncomingMessage, request, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { brotliDecompressSync, gunzipSync } from 'node:zlib';
import { serveSite } from '../../../images/static/server';
import { isHashed, Site } from '../../../images/static/site';
import { folder } from '../cli/folders';

const SCRIPT = 'console.log(1);\n'.repeat(500);
const dir = folder({
  'secret.txt': 'secret',
  'public/index.html': 'home',
  'public/404.html': 'not here',
  'public/about.html': 'about',
  'public/docs/index.html': 'docs',
  'public/é 100%#?.txt': 'odd',
  'public/assets/index-B3xk_9Qa.js': SCRIPT,
  'public/.env': 'secret',
  'public/.git/config': 'secret',
  'public/.well-known/security.txt': 'contact',
});
symlinkSync('../secret.txt', join(dir, 'public/out.txt'));
symlinkSync('.env', join(dir, 'public/env.txt'));
symlinkSync('..', join(dir, 'public/docs/up'));
symlinkSync('circle', join(dir, 'public/circle'));

const servers: Server[] = [];
afterAll(() => servers.forEach((server) => server.close()));

function serve(isSpa: boolean) {
  const server = createServer(serveSite(new Site(join(dir, 'public'), isSpa)));
  const listening = once(server.listen(0, '127.0.0.1'), 'listening');
  servers.push(server);
  return async (path: string, headers = {}, method = 'GET') => {
    await listening;
    const { port } = server.address() as AddressInfo;
    const sent = request({ host: '127.0.0.1', port, path, headers, method, agent: false }).end();
    const [res] = (await once(sent, 'response')) as [IncomingMessage];
    const body = await buffer(res);
    return { status: res.statusCode, headers: res.headers, body, text: body.toString() };
  };
}
const [get, getSpa] = [serve(false), serve(true)];
const ASSET = '/assets/index-B3xk_9Qa.js';

test.each([
  ['/', 200, 'home'],
  ['/about?a=b', 200, 'about'],
  ['/docs/', 200, 'docs'],
  [`/${encodeURIComponent('é 100%#?.txt')}`, 200, 'odd'],
  ['/.well-known/security.txt', 200, 'contact'],
  ['/assets/', 404, 'not here'],
  ['/%zz', 400, 'Bad Request\n'],
])('%s is a %i', async (path, status, text) => {
  expect(await get(path)).toMatchObject({ status, text });
});

test.each([
  '/.env',
  '/%2eenv',
  '/.git/config',
  '/../secret.txt',
  '/..%2fsecret.txt',
  '/out.txt',
  '/env.txt',
  '/a%00.txt',
])('%s is not served', async (path) => {
  for (const one of [get, getSpa])
    expect(await one(path)).toMatchObject({ status: 404, text: 'not here' });
});

test('a folder gets its slash, and only GET and HEAD are answered', async () => {
  expect(await get('/docs?a')).toMatchObject({ status: 301, headers: { location: './docs/?a' } });
  expect(await get('/', {}, 'HEAD')).toMatchObject({
    text: '',
    headers: { 'content-length': '4' },
  });
  expect(await get('/', {}, 'POST')).toMatchObject({
    status: 405,
    headers: { allow: 'GET, HEAD' },
  });
});

test('with spa, an unknown page is the app and an unknown asset is missing', async () => {
  const page = { accept: 'text/html' };
  expect(await getSpa('/a/b')).toMatchObject({
    text: 'home',
    headers: { 'cache-control': 'no-cache' },
  });
  expect((await getSpa('/users/ada.lovelace', page)).text).toBe('home');
  expect((await getSpa('/assets/old-B3xk_9Qa.js', page)).status).toBe(404);
  expect((await getSpa('/a.bin')).status).toBe(404);
});

test('types, caching and ETags', async () => {
  const { headers } = await get(ASSET);
  expect(headers).toMatchObject({
    'content-type': 'text/javascript; charset=utf-8',
    'cache-control': 'public, max-age=31536000, immutable',
  });
  expect((await get(ASSET, { 'if-none-match': headers.etag })).status).toBe(304);
  expect((await get('/', { 'if-none-match': headers.etag })).status).toBe(200);
  expect(await get('/no', { 'if-none-match': '*', range: 'bytes=0-1' })).toMatchObject({
    status: 404,
    text: 'not here',
  });
});

test('compression, which a range does not get', async () => {
  expect(gunzipSync((await get(ASSET, { 'accept-encoding': 'gzip' })).body).toString()).toBe(
    SCRIPT,
  );
  expect(
    brotliDecompressSync((await get(ASSET, { 'accept-encoding': 'br' })).body).toString(),
  ).toBe(SCRIPT);
  const part = await get(ASSET, { 'accept-encoding': 'gzip', range: 'bytes=16-' });
  expect(part).toMatchObject({ status: 206, text: SCRIPT.slice(16) });
  expect(await get(ASSET, { range: 'bytes=9000-' })).toMatchObject({
    status: 416,
    headers: { 'content-range': 'bytes */8000', 'cache-control': 'no-cache' },
  });
});

test.each([
  ['/static/js/main.3f2a9c1b.chunk.js', true],
  ['/_astro/a.Bx.css', true],
  ['/assets/logo-CHdo91hT.svg', true],
  ['/assets/Inter-SemiBold.woff2', false],
  ['/assets/site-settings.js', false],
  ['/assets/report-20240101.pdf', false],
  ['/IMG-DSC01234.jpg', false],
  ['/_nuxt/builds/latest.json', false],
])('%s has a hashed name: %s', (path, expected) => expect(isHashed(path)).toBe(expected));
