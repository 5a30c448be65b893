import { clientOf, RateLimiter } from '../../../../agent/ingress/rate-limiter';

const rate = { calls: 3, periodMs: 60_000 };

test('a client may make a period’s calls at once, and gets them back evenly', () => {
  const limiter = new RateLimiter();
  const waits = [0, 0, 0, 0, 19_999, 20_000, 20_000].map((now) => limiter.take('a', rate, now));
  expect(waits).toEqual([0, 0, 0, 20_000, 1, 0, 20_000]);
  const afterADay = [1, 2, 3, 4].map(() => limiter.take('a', rate, 86_400_000));
  expect(afterADay).toEqual([0, 0, 0, 20_000]);
});

test('memory is bounded, and a client that keeps calling is not forgotten', () => {
  const limiter = new RateLimiter(100);
  let allowed = 0;
  for (let n = 0; n < 10_000; n++) {
    limiter.take(`client ${n}`, rate, 0);
    if (n % 10 === 0 && limiter.take('busy', rate, 0) === 0) allowed++;
  }
  expect(limiter.size).toBeLessThanOrEqual(100);
  expect(allowed).toBe(3);
});

test.each([
  ['192.0.2.1', '192.0.2.1'],
  ['2001:db8:0:1:2:3:4:5', '2001:db8:0:1'],
  ['2001:0DB8::1:2:3:4:5', '2001:db8:0:1'],
  ['fe80::1%eth0', 'fe80:0:0:0'],
  ['64:ff9b::192.0.2.1', '64:ff9b:0:0'],
  ['::', '0:0:0:0'],
])('%s is the client %s', (address, client) => expect(clientOf(address)).toBe(client));
