import { Recounts } from '../../../../agent/leases/recounts';

test('a small queue is counted at each look, and a large one seldom', async () => {
  const sizes = { small: 1000, large: 100_000 };
  const counted = { small: 0, large: 0 };
  const count = async (fnIds: string[]) => fnIds.map((fn_id) => (counted[fn_id]++, { fn_id }));
  const recounts = new Recounts(count, ({ fn_id }) => sizes[fn_id]);
  for (let now = 0; now < 60_000; now += 1000) {
    const [counts, skipped] = await recounts.take(['small', 'large'], now);
    expect(counts.length + skipped.size).toBe(2);
  }
  expect(counted).toEqual({ small: 60, large: 3 });
});
