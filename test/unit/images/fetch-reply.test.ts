import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { toReply } from '../../../images/node/fetch-reply';

const ENCODERS: [string, (body: Buffer) => Buffer][] = [
  ['gzip', gzipSync],
  ['deflate', deflateSync],
  ['deflate', deflateRawSync],
  ['br', brotliCompressSync],
  ['gzip, br', (body) => brotliCompressSync(gzipSync(body))],
];
const BODIES = [
  'hello',
  '[',
  '{"name":"Zoë"}',
  '<!doctype html>'.repeat(9000),
  '\0asm\x01\0\0\0',
].map((text) => Buffer.from(text));

async function send(response: Response, method = 'GET') {
  const { headers, body } = await toReply(response, method, new AbortController().signal);
  const at = headers.indexOf('content-encoding');
  return {
    encoding: at < 0 ? undefined : headers[at + 1],
    body: await buffer(Readable.from(body as AsyncIterable<Buffer>)),
  };
}

describe.each(ENCODERS)('Content-Encoding: %s', (encoding, encode) => {
  const headers = { 'Content-Encoding': encoding };

  test('is dropped from a body that fetch has decoded', async () => {
    const server = createServer((request, response) => {
      response.writeHead(200, headers).end(encode(BODIES[Number(request.url!.slice(1))]!));
    }).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    const copies = [
      (fetched: Response) => fetched,
      (fetched: Response) => new Response(fetched.body, fetched),
      async (fetched: Response) => new Response(await fetched.arrayBuffer(), fetched),
    ];
    try {
      for (const [index, body] of BODIES.entries()) {
        for (const copy of copies) {
          const sent = await send(await copy(await fetch(`${url}/${index}`)));
          expect([index, sent.encoding, sent.body.equals(body)]).toEqual([index, undefined, true]);
        }
      }
    } finally {
      server.close().closeAllConnections();
    }
  });

  test('stays on a body that the handler compressed, whole or in parts', async () => {
    for (const body of [...BODIES, Buffer.alloc(0), Buffer.alloc(1 << 20)].map(encode)) {
      const parts = Readable.toWeb(Readable.from([body.subarray(0, 8), body.subarray(8)]));
      for (const given of [body, parts as ReadableStream]) {
        expect(await send(new Response(given, { headers }))).toEqual({ encoding, body });
      }
    }
  });

  test('stays on a range of such a body, and on the answer to HEAD', async () => {
    const range = await send(new Response('middle', { status: 206, headers }));
    const head = await send(new Response(null, { headers }), 'HEAD');
    expect([range.encoding, head.encoding]).toEqual([encoding, encoding]);
  });
});

test('an encoding that fetch does not decode is left alone', async () => {
  const headers = { 'Content-Encoding': 'aws-chunked' };
  expect((await send(new Response('text', { headers }))).encoding).toBe('aws-chunked');
});

test('an encoded stream that has sent nothing is cancelled when the client leaves', async () => {
  const cancel = jest.fn();
  const headers = { 'Content-Encoding': 'gzip' };
  const client = new AbortController();
  const response = new Response(new ReadableStream({ cancel }), { headers });
  const reply = toReply(response, 'GET', client.signal);
  setImmediate(() => setImmediate(() => client.abort()));
  await reply;
  expect(cancel).toHaveBeenCalled();
});
