import fc from 'fast-check';
import { PathRouter } from '../../agent/catalog/path-router';
import { Proxies } from '../../agent/ingress/forwarded';
import { affinityOf, choose } from '../../agent/proxy/balancer';

describe('triggers', () => {
  const sources = ['/', '/a', '/a b', '/a/:x', '/a/b/c', '/a/:x/d', '/:x/z', '/w/*'];
  const router = new PathRouter(sources.map((source) => ({ type: 'http', source })) as never);

  test.each([
    ['/', '/', undefined],
    ['/a%20b', '/a b', undefined],
    ['/a/b/c', '/a/b/c', undefined],
    ['/a/b/d', '/a/:x/d', 'x=b'],
    ['/a/z', '/a/:x', 'x=z'],
    ['/q/z', '/:x/z', 'x=q'],
    ['/a/b%2Fc', '/a/:x', 'x=b%2Fc'],
    ['/a/%zz', '/a/:x', 'x=%25zz'],
    ['/w', '/w/*', '*='],
    ['/w/1//2/', '/w/*', '*=1%2F%2F2%2F'],
    ['/a/', undefined, undefined],
    ['/constructor', undefined, undefined],
  ])('%s goes to %s', (path, source, params) => {
    const match = router.match(path);
    expect([match?.trigger.source, match?.params]).toEqual([source, params]);
  });

  test('any text survives as a parameter', () => {
    const survives = (text: string) =>
      new URLSearchParams(router.match(`/a/${encodeURIComponent(text)}/d`).params).get('x') ===
      text;
    fc.assert(fc.property(fc.string({ unit: 'grapheme', minLength: 1 }), survives), { seed: 1 });
  });
});

describe('forwarding headers', () => {
  const proxies = new Proxies(['10.0.0.0/8', '::1']);
  const from = (remoteAddress: string, more = {}) => ({
    socket: { remoteAddress, localPort: 8080 },
    headers: {
      ...{ host: 'agent:8080', 'x-forwarded-proto': 'https', 'x-forwarded-host': 'fn.example' },
      ...{ 'x-forwarded-for': '6.6.6.6, 203.0.113.9, 10.0.0.3', ...more },
    },
  });

  test.each([
    [from('::ffff:10.1.2.3'), 'https://fn.example', '203.0.113.9'],
    [
      from('::1', { 'x-forwarded-port': '8443', 'x-forwarded-prefix': '/fn/' }),
      'https://fn.example:8443/fn',
      '203.0.113.9',
    ],
    [
      from('10.1.2.3', { 'x-forwarded-host': 'a/b c', 'x-forwarded-proto': 'javascript' }),
      'http://agent:8080',
      '203.0.113.9',
    ],
    [from('192.0.2.1'), 'http://agent:8080', '192.0.2.1'],
    [from('192.0.2.1', { host: 'a"b/c' }), 'http://localhost:8080', '192.0.2.1'],
  ])('case %#', (req, origin, client) => {
    expect([proxies.origin(req as never), proxies.clientAddress(req as never)]).toEqual([
      origin,
      client,
    ]);
  });

  test.each(['example.com', '10.0.0.0/', '10.0.0.0/40'])(
    '%s is refused as a trusted proxy',
    (range) => {
      expect(() => new Proxies([range])).toThrow('is not an address or a network');
    },
  );
});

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
