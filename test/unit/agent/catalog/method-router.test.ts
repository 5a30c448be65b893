import { MethodRouter } from '../../../../agent/catalog/method-router';
import type { Trigger } from '../../../../common';

const trigger = (name: string, source: string, methods?: string[]) =>
  ({ name, fn_id: name, type: 'http', source, methods }) as Trigger;

const router = new MethodRouter([
  trigger('read', '/items/:id', ['GET']),
  trigger('write', '/items/:key', ['PUT', 'DELETE']),
  trigger('add', '/items', ['POST']),
  trigger('items', '/items'),
  trigger('fallback', '/*', ['PATCH']),
]);

test.each([
  ['GET', '/items/1', 'read'],
  ['HEAD', '/items/1', 'read'],
  ['DELETE', '/items/1', 'write'],
  ['POST', '/items/1', undefined],
  ['PATCH', '/items/1', 'fallback'],
  ['POST', '/items', 'add'],
  ['OPTIONS', '/items', 'items'],
])('%s %s goes to %s', (method, path, name) => {
  expect(router.match(path, method)?.trigger.name).toBe(name);
});
