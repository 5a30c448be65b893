import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import { decodeResponse } from '../../../../agent/contracts/aws/http-response';
import { StreamingSink } from '../../../../agent/contracts/aws/streams';
import {
  type CallRecord,
  LAMBDA_MODE_HEADER,
  LAMBDA_PRELUDE_TYPE,
  type PayloadFormat,
  type ReplyHead,
} from '../../../../common';

async function decode(result: unknown, format?: PayloadFormat) {
  const json = Buffer.from(JSON.stringify(result));
  const { status, headers, body } = await decodeResponse({ json, format }, json.length);
  return [status, headers, body.toString()];
}

const JSON_TYPE = ['Content-Type', 'application/json'];

test.each<[unknown, unknown[]]>([
  [{ a: 1 }, [200, JSON_TYPE, '{"a":1}']],
  ['Hello', [200, JSON_TYPE, 'Hello']],
  [null, [200, JSON_TYPE, 'null']],
  [{ statusCode: '204', body: null, headers: null, cookies: null }, [204, [], '']],
  [{ statusCode: 200, body: { a: 1 } }, [200, JSON_TYPE, '{"a":1}']],
  [{ statusCode: 200, body: 'aGk=', isBase64Encoded: true }, [200, JSON_TYPE, 'hi']],
  [
    {
      statusCode: 401,
      headers: { 'WWW-Authenticate': 'Basic', 'Content-Length': 9, 'Fn-Call-Id': 'x' },
    },
    [401, ['WWW-Authenticate', 'Basic'], ''],
  ],
  [
    { statusCode: 200, headers: { 'set-cookie': 'a=1' }, cookies: ['a=1', 'b=2'] },
    [200, ['set-cookie', 'a=1', 'Set-Cookie', 'b=2'], ''],
  ],
])('payload 2.0 reads %j', async (result, expected) => {
  expect(await decode(result)).toEqual(expected);
});

test('payload 1.0 merges both kinds of header', async () => {
  const result = {
    statusCode: 200,
    headers: { A: '2', B: 3 },
    multiValueHeaders: { A: ['1', '2'] },
  };
  expect(await decode(result, '1.0')).toEqual([200, ['A', '1', 'A', '2', 'B', '3'], '']);
});

test.each<[unknown, PayloadFormat, string]>([
  [{ a: 1 }, '1.0', 'must have a statusCode'],
  [{ statusCode: 200, body: {} }, '1.0', 'body must be a string'],
  [{ statusCode: 101 }, '2.0', 'from 200 to 599'],
  [{ statusCode: 200, cookies: ['a\r\nX: y'] }, '2.0', 'HTTP forbids'],
  [{ statusCode: 200, headers: { a: {} } }, '2.0', 'must be a string'],
  [{ statusCode: 200, body: '%', isBase64Encoded: true }, '2.0', 'not base64'],
])('%j is no response in payload %s', async (result, format, message) => {
  await expect(decode(result, format)).rejects.toThrow(message);
});

describe('a stream with a prelude', () => {
  function begin() {
    const output = new PassThrough();
    const heads: ReplyHead[] = [];
    const client = { whole: jest.fn(), stream: (head: ReplyHead) => (heads.push(head), output) };
    const sink = new StreamingSink(client, {} as CallRecord);
    const headers = ['Content-Type', LAMBDA_PRELUDE_TYPE, LAMBDA_MODE_HEADER, 'streaming'];
    return { sink, heads, output, input: sink.stream({ status: 200, headers }, undefined) };
  }

  test('may be split anywhere', async () => {
    const { input, output, heads } = begin();
    for (const byte of Buffer.from(`{"statusCode":201}${'\0'.repeat(9)}é`))
      input.write(Buffer.of(byte));
    input.end();
    expect([await text(output), heads]).toMatchObject(['\0é', [{ status: 201 }]]);
  });

  test('is refused if the prelude is too long, is no object, or never ends', () => {
    expect(() => begin().input.write(Buffer.alloc(70_000, 'x'))).toThrow('over 64 KB');
    expect(() => begin().input.write(`[]${'\0'.repeat(8)}`)).toThrow('not a JSON object');
    const { sink, input } = begin();
    input.end('{}');
    expect(() => sink.checkEnd()).toThrow('ended before its prelude');
  });
});
