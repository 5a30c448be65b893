import { PassThrough } from 'node:stream';
import { Bodies } from '../../../../agent/ingress/bodies';

beforeEach(() => jest.useFakeTimers({ doNotFake: ['nextTick', 'queueMicrotask'] }));
afterEach(() => jest.useRealTimers());

/** Sends `burst` bytes at once and then a steady rate, and says after how many seconds that ends. */
async function upload(burst: number, bytesPerSecond: number) {
  const length = burst + 200 * bytesPerSecond;
  const req = Object.assign(new PassThrough(), {
    headers: { 'content-length': `${length}` },
    socket: {},
  });
  const res = Object.assign(new PassThrough(), { req, socket: {} });
  let outcome: string | undefined;
  new Bodies(Infinity).read(req as never, res as never, Infinity).then(
    () => (outcome = 'read'),
    (error) => (outcome = error.message),
  );
  req.write(Buffer.alloc(burst));
  let seconds = 0;
  for (; !outcome && seconds < 300; seconds++) {
    req.write(Buffer.alloc(bytesPerSecond));
    await jest.advanceTimersByTimeAsync(1000);
  }
  return [outcome, seconds];
}

test('an upload that trickles is cut off after a minute, however fast it began', async () => {
  expect(await upload(1 << 20, 1)).toEqual([expect.stringContaining('slower than 16 KB'), 61]);
});

test('a slow and steady upload may take longer', async () => {
  expect(await upload(0, 8192 + 4096)).toEqual(['read', 200]);
});
