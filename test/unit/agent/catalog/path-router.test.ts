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
