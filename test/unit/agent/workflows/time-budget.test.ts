import { TimeBudget } from '../../../../agent/workflows/engine/time-budget';
import { ExpressionTimeout } from '../../../../common/workflows';

/** A budget of 5 s on a machine that gives the thread this share of a processor. */
function machine(share: number) {
  let cpuMs = 0;
  const budget = TimeBudget.ofProcessor(5000, () => cpuMs);
  const run = (neededMs: number) =>
    budget.spend((ms) => {
      cpuMs += Math.min(neededMs, ms * share);
      if (neededMs > ms * share) throw new ExpressionTimeout();
      return 'done';
    });
  return { run, used: () => cpuMs };
}

describe.each([1, 0.5, 0.18, 0.02])('with %d of a processor', (share) => {
  test('work that needs less than the limit ends, and the rest of the limit is left', () => {
    const { run } = machine(share);
    expect([run(4000), run(900)]).toEqual(['done', 'done']);
    expect(() => run(200)).toThrow(ExpressionTimeout);
  });

  test('endless work is stopped soon after it has had the limit', () => {
    const { run, used } = machine(share);
    expect(() => run(Infinity)).toThrow(ExpressionTimeout);
    expect(used()).toBeGreaterThanOrEqual(5000);
    expect(used()).toBeLessThan(10_000);
  });
});

test('time in which the thread sleeps is not counted', () => {
  const sleep = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 150);
  const budget = TimeBudget.ofProcessor(100);
  expect([budget.spend(sleep), budget.spend(sleep)]).toEqual(['timed-out', 'timed-out']);
});
