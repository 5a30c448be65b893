import fc from 'fast-check';
import { PathRouter } from '../../../../agent/catalog/path-router';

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

describe('a function with several triggers', () => {
  const limit = { rate_limit: '1/minute' };
  const own = [
    ...[{ source: '/*' }, { source: '/v1/*' }, { source: '/about' }, { source: '/users/:id' }],
    ...[
      { source: '/login', ...limit },
      { source: '/v1/login', ...limit },
    ],
    ...[
      { source: '/api/*', ...limit },
      { source: '/api/health' },
      { source: '/u/:id/pay', ...limit },
    ],
  ];
  const triggers = [
    ...own.map((keys) => ({ fn_id: 'web', ...keys })),
    { fn_id: 'other', source: '/hook', ...limit },
  ];
  const router = new PathRouter(triggers.map((keys) => ({ type: 'http', ...keys })) as never);

  test.each([
    ['/about', 0],
    ['/login', 0],
    ['/api/users', 0],
    ['/api/health', 0],
    ['/v1/users', 1],
    ['/v1/login', 1],
    ['/hook', 1],
  ])('a server is shown %s without its first %d segments', (path, depth) => {
    expect(router.match(path)?.mountDepth).toBe(depth);
  });

  test.each([
    ...['/login/', '/LOGIN', '//login', '/./login', '/a/../login', '/%2e/login', '/../login'].map(
      (path) => [path, '/login'],
    ),
    ...['/login;a=b', '/login#a', '/%2Flogin', '/\\login'].map((path) => [path, '/login']),
    ['/v1/../login', '/v1/login'],
    ['/V1//Login/', '/v1/login'],
    ['/API/users', '/api/*'],
    ['/u/7/PAY/', '/u/:id/pay'],
    ['/API/health', undefined],
    ['/logins', undefined],
    ['/HOOK', undefined],
  ])('%s counts towards the limit of %s', (path, source) => {
    expect(router.match(path)?.spellingOf?.source).toBe(source);
  });
});
