import { retryDelay } from '../../../../agent/queue/outcome';

test('retries back off, with jitter, up to five minutes', () => {
  expect([retryDelay(0, 0), retryDelay(0, 1), retryDelay(3, 0), retryDelay(20, 1)]).toEqual([
    500, 1000, 4000, 300_000,
  ]);
});
