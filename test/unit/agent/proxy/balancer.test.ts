import { affinityOf, choose } from '../../../../agent/proxy/balancer';

describe('the proxy’s choice of agent', () => {
  const agents = (count: number) =>
    Array.from({ length: count }, (_, n) => ({ url: `http://10.0.0.${n}`, inFlight: 0 }));
  const keys = Array.from({ length: 1000 }, (_, n) => `app/fn${n}`);

  test('spreads functions evenly, and losing an agent moves only its own', () => {
    const four = agents(4);
    const homes = keys.map((key) => choose(four, key, 16));
    for (const agent of four)
      expect(Math.abs(homes.filter((home) => home === agent).length - 250)).toBeLessThan(50);
    const moved = keys.filter((key, n) => choose(four.slice(1), key, 16) !== homes[n]);
    expect(moved).toEqual(keys.filter((_, n) => homes[n] === four[0]));
  });

  test.each([
    [16, 1],
    [17, 2],
    [40, 3],
    [400, 4],
  ])('%i calls in flight to one function use %i agents', (calls, used) => {
    const four = agents(4);
    for (let n = 0; n < calls; n++) choose(four, 'app/fn', 16).inFlight++;
    expect(four.filter(({ inFlight }) => inFlight > 0)).toHaveLength(used);
  });

  test('knows calls from management', () => {
    const paths = [
      '/t/a/users/1',
      '/r/a/users',
      '/api/v1/functions/f/async',
      '/api/v1/functions/f',
      '/v2/apps',
      '/metrics',
    ];
    expect(paths.map(affinityOf)).toEqual([
      'a/users',
      'a/users',
      'f',
      undefined,
      undefined,
      undefined,
    ]);
  });
});
