import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import { Collector } from '../../../../agent/formats/collector';
import { ReplyAllowance, ReplyBudget } from '../../../../agent/calls/reply-budget';
import { demultiplex } from '../../../../agent/drivers/docker/containers/attach';
import { formats } from '../../../../agent/formats';
import { JsonGauge, parseJson } from '../../../../common/util/json';
import { Chunks } from '../../../../fdk/src/wire/chunks';
import { FramingError } from '../../../../fdk/src/wire/framing';
import { HttpParser } from '../../../../fdk/src/wire/http-parser';
import { JsonFramer } from '../../../../fdk/src/wire/json-framer';
import { awaitOutcome } from '../../../../agent/formats/format';

// A worker thread cannot load TypeScript, so large bodies are read in place here.
jest.mock('../../../../agent/offload/tasks', () => ({
  INLINE_BYTES: Infinity,
  defineTask: (_file, work) => async (input) => work(input),
}));

const cuts = fc.array(fc.nat(), { maxLength: 30 });
const bytes = fc.uint8Array({ maxLength: 300 }).map((array) => Buffer.from(array));
const tricky = fc
  .array(fc.constantFrom('{', '}', '"', '\\', '\n', '\r\n\r\n', 'é', '😀', '0', ' '))
  .map((parts) => parts.join(''));

/** No cuts at all stands for a cut after every byte. */
function split(data: Buffer, at: number[]) {
  const places = at.length > 0 ? at.map((n) => n % data.length) : [...data.keys()];
  const edges = [...new Set([0, ...places, data.length])].sort((a, b) => a - b);
  return edges.slice(1).map((end, n) => data.subarray(edges[n], end));
}

/** Sends a call over real streams, and has the function's end answer with `pieces`. */
async function exchange(
  format: 'json' | 'http' | 'default',
  pieces: Buffer[],
  allowance = { hold() {} },
) {
  const sandbox = {
    stdin: new PassThrough().resume(),
    stdout: new PassThrough(),
    exited: Promise.resolve({ code: 0 }),
  };
  const channel = await formats[format].open(
    sandbox as never,
    { onUnusable: () => {} },
    () => false,
  );
  const request = {
    gateway: true,
    method: 'POST',
    url: 'http://x/',
    headers: [],
    body: Buffer.alloc(0),
  };
  const collector = new Collector(Infinity, allowance);
  const done = awaitOutcome((outcome) =>
    channel.send(
      { id: 'id', request, deadline: '', async: false, serviceToken: undefined, allowance },
      collector,
      outcome,
    ),
  );
  for (const piece of pieces) sandbox.stdout.write(piece);
  sandbox.stdout.end();
  await done;
  return collector.reply();
}

function httpReply(parts: Buffer[], chunked: boolean, eol: string) {
  const body = Buffer.concat(parts);
  const framing = chunked ? 'Transfer-Encoding: chunked' : `content-length:${body.length}`;
  const head = Buffer.from(
    ['HTTP/1.1 201 Made', 'X-A: é', framing, 'X-A:  two ', '', ''].join(eol),
  );
  if (!chunked) return Buffer.concat([head, body]);
  const chunks = parts
    .filter((part) => part.length > 0)
    .flatMap((part) => [`${part.length.toString(16)};x=1${eol}`, part, eol]);
  return Buffer.concat(
    [head, ...chunks, `0${eol}Trailer: 1${eol}${eol}`].map((part) => Buffer.from(part)),
  );
}

test('an http reply is the same however it is framed and split', async () => {
  const property = fc.asyncProperty(
    fc.array(bytes),
    fc.boolean(),
    fc.constantFrom('\r\n', '\n'),
    cuts,
    async (parts, chunked, eol, at) => {
      const reply = await exchange('http', split(httpReply(parts, chunked, eol), at));
      expect(reply).toEqual({
        status: 201,
        headers: ['X-A', 'Ã©', 'X-A', 'two'],
        body: Buffer.concat(parts),
      });
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 200 });
});

test('a json reply is the same however it is printed and split', async () => {
  const blank = fc.constantFrom('', '\n', '\n\n', '\r\n');
  const property = fc.asyncProperty(
    tricky,
    fc.constantFrom(0, 2),
    blank,
    blank,
    cuts,
    async (body, indent, before, after, at) => {
      const text =
        before + JSON.stringify({ protocol: { status_code: 201 }, body }, null, indent) + after;
      expect(await exchange('json', split(Buffer.from(text), at))).toMatchObject({
        status: 201,
        body: Buffer.from(body),
      });
    },
  );
  await fc.assert(property, { seed: 2, numRuns: 300 });
});

test.each([
  ['http', httpReply([Buffer.from('hello'), Buffer.from('world')], true, '\r\n')],
  ['http', httpReply([Buffer.from('hello')], false, '\r\n')],
  [
    'json',
    Buffer.from(
      '{"body":"a\\"b","content_type":"a/b","protocol":{"status_code":200,"headers":{"A":["b"]}}}',
    ),
  ],
] as const)('a damaged %s reply ends in a reply or a known error', async (format, intact) => {
  const damage = fc.array(fc.tuple(fc.nat(intact.length - 1), fc.nat(255)), {
    minLength: 1,
    maxLength: 4,
  });
  const property = fc.asyncProperty(damage, cuts, async (changes, at) => {
    const damaged = Buffer.from(intact);
    for (const [place, byte] of changes) damaged[place] = byte;
    const ending = await exchange(format, split(damaged, at)).then(
      () => 'reply',
      (error) => error.name,
    );
    expect(['reply', 'FramingError', 'ChannelClosed']).toContain(ending);
  });
  await fc.assert(property, { seed: 3, numRuns: 500 });
});

describe('reading is linear', () => {
  /** Counts the bytes that are looked at, copied or decoded while `read` takes `data` in small pieces. */
  function work(data: Buffer, read: (pieces: Buffer[]) => void) {
    let touched = 0;
    const pieces = split(
      data,
      Array.from({ length: data.length / 64 }, (_, n) => n * 64),
    );
    const { toString } = Buffer.prototype;
    const { concat } = Buffer;
    const spies = [
      jest.spyOn(Buffer, 'concat').mockImplementation((list) => {
        const joined = concat(list);
        return ((touched += joined.length), joined);
      }),
      jest.spyOn(Buffer.prototype, 'toString').mockImplementation(function (...args) {
        const text = toString.apply(this, args);
        return ((touched += text.length), text);
      }),
    ];
    read(pieces);
    spies.forEach((spy) => spy.mockRestore());
    return touched / data.length;
  }

  test.each([20_000, 200_000])('for a json reply of %i bytes', (size) => {
    const framer = new JsonFramer(Infinity);
    const perByte = work(Buffer.from(JSON.stringify({ body: '}'.repeat(size) })), (pieces) => {
      pieces.forEach((piece) => framer.push(piece));
      expect(JSON.parse(framer.bytes.toString()).body).toHaveLength(size);
    });
    expect(perByte).toBeLessThanOrEqual(2);
  });

  test.each([20_000, 200_000])('for an http header and body of %i bytes', (size) => {
    const parser = new HttpParser({ onStartLine() {}, onHeaders: () => size, onBody() {} });
    const data = Buffer.from(
      `HTTP/1.1 200 OK\r\nA: ${'a'.repeat(size)}\r\n\r\n${'b'.repeat(size)}`,
    );
    expect(
      work(data, (pieces) => pieces.forEach((piece) => parser.push(piece))),
    ).toBeLessThanOrEqual(1);
    expect(parser.done).toBe(true);
  });
});

test('white space before a colon is an error in a request, and is removed from a reply', () => {
  const onHeaders = jest.fn(() => 0);
  const parse = (start: string) =>
    new HttpParser({ onStartLine() {}, onHeaders, onBody() {} }).push(
      Buffer.from(`${start}\r\nA : b\r\n\r\n`),
    );
  expect(() => parse('POST /call HTTP/1.1')).toThrow(FramingError);
  parse('HTTP/1.1 200 OK');
  expect(onHeaders.mock.calls).toEqual([[['A', 'b'], undefined]]);
});

test('a head, a JSON reply and a client’s nesting are bounded', () => {
  const parser = new HttpParser({ onStartLine() {}, onHeaders: () => 0, onBody() {} });
  expect(() => parser.push(Buffer.alloc(300_000, 'a'))).toThrow(FramingError);
  expect(() => new JsonFramer(100).push(Buffer.from(`{"body":"${'a'.repeat(100)}`))).toThrow(
    FramingError,
  );
  const nested = (depth: number) => Buffer.from(`${'['.repeat(depth)}"[\\"["${']'.repeat(depth)}`);
  expect(parseJson(nested(256))).toHaveLength(1);
  expect(() => parseJson(nested(257))).toThrow('nested more than 256 deep');
});

test('the engine’s frames are told apart wherever they are split', async () => {
  const frames = fc.array(fc.tuple(fc.constantFrom(1, 2), bytes), { minLength: 1 });
  const property = fc.asyncProperty(frames, cuts, async (sent, at) => {
    const wire = sent.flatMap(([stream, data]) => [
      Buffer.from([stream, 0, 0, 0, 0, 0, data.length >> 8, data.length]),
      data,
    ]);
    const source = new PassThrough();
    const { stdout, stderr } = demultiplex(source);
    const received = Promise.all([buffer(stdout), buffer(stderr)]);
    for (const piece of split(Buffer.concat(wire), at)) source.write(piece);
    await once(source.end(), 'close');
    const of = (wanted: number) =>
      Buffer.concat(sent.filter(([stream]) => stream === wanted).map(([, data]) => data));
    expect(await received).toEqual([of(1), of(2)]);
  });
  await fc.assert(property, { seed: 4, numRuns: 100 });
});

test('a body is the same however small its chunks', () => {
  const size = fc.oneof(fc.nat(3), fc.nat(5000));
  const property = fc.property(fc.array(size, { maxLength: 200, size: 'max' }), (sizes) => {
    const pieces = sizes.map((length, at) => Buffer.alloc(length, at));
    const chunks = new Chunks();
    pieces.forEach((piece) => chunks.push(piece));
    return chunks.join().equals(Buffer.concat(pieces));
  });
  fc.assert(property, { seed: 5, numRuns: 100 });
});

test('a reply in thousands of chunks arrives whole', async () => {
  const parts = Array.from({ length: 9000 }, (_, n) => Buffer.of(n));
  const pieces = split(httpReply(parts, true, '\r\n'), [15_000, 30_000, 45_000]);
  expect((await exchange('http', pieces)).body).toEqual(Buffer.concat(parts));
});

test('the parts of one message share the limits on JSON, and a json reply has those of any', async () => {
  const [gauge, half] = [new JsonGauge(), Buffer.from(`[${'"",'.repeat(2e6)}1]`)];
  expect([gauge.excess(half), gauge.excess(half)]).toEqual([
    undefined,
    expect.stringContaining('4 million'),
  ]);
  expect(new JsonGauge().excess(Buffer.from(`[${'1,'.repeat(16e6 + 1)}1]`))).toContain(
    '16 million',
  );
  const reply = (fields: string) => exchange('json', [Buffer.from(`{"body":"",${fields}}`)]);
  await expect(reply(`"a":[${half},${half}]`)).rejects.toThrow('4 million');
  await expect(reply(`"protocol":{"headers":{"A":"${'a'.repeat(300_000)}"}}`)).rejects.toThrow(
    'headers over',
  );
});

describe('replies that are held whole', () => {
  const MB = 1 << 20;

  test('take half of the memory that other functions leave, and give it back', () => {
    const budget = new ReplyBudget();
    const hold = (fn: string, mb: number) => {
      const allowance = new ReplyAllowance(budget, fn);
      return (allowance.hold(mb * MB), allowance);
    };
    const first = hold('greedy', 512);
    expect(() => hold('greedy', 1)).toThrow('too many large replies');
    hold('greedy', 1 / 16);
    hold('other', 256).release();
    first.release();
    first.hold(MB);
    expect(() => hold('greedy', 512)).not.toThrow();
  });

  test.each([
    ['default', 'x'.repeat(MB)],
    ['json', JSON.stringify({ body: 'x'.repeat(MB) })],
    ['http', httpReply([Buffer.alloc(MB)], false, '\r\n')],
  ] as const)('are counted in the %s format', async (format, reply) => {
    const budget = new ReplyBudget();
    budget.take('fn', 512 * MB);
    const pieces = split(Buffer.from(reply), [MB / 2]);
    await expect(exchange(format, pieces, new ReplyAllowance(budget, 'fn'))).rejects.toThrow(
      'too many large replies',
    );
  });
});
