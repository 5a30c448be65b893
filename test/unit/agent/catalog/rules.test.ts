import { deleteApp } from '../../../../agent/catalog/rules/apps';
import { deleteSecret, setSecret } from '../../../../agent/catalog/rules/credentials';
import { deployApp, rollBack } from '../../../../agent/catalog/rules/deploy';
import { saveFn, setTag } from '../../../../agent/catalog/rules/fns';
import { newTrigger, saveTrigger } from '../../../../agent/catalog/rules/triggers';
import { LIMITS } from '../../../../common';
import { memoryCatalog } from '../../../support/catalog';

let { view, app, change, deploy } = memoryCatalog();
beforeEach(() => ({ view, app, change, deploy } = memoryCatalog()));

const http = (name: string, source = `/${name}`) => ({ name, type: 'http' as const, source });
const update = ({ id }, fields) =>
  change((draft) => saveFn(draft, view.fn(id), fields, view.revisionOf(view.fn(id))));

test('only a change to what a function runs makes a revision', () => {
  const numbers = [
    deploy('f'),
    deploy('f', { config: { A: '1' }, retries: 3 }),
    deploy('f', { memory: 256 }),
    deploy('f', { memory: 256 }, { id: 'sha256:2' }),
  ].map(({ revision }) => revision.number);
  expect(numbers).toEqual([1, 1, 2, 3]);
});

test('a deploy removes what its last file declared, and keeps what was set by hand', () => {
  const { fn } = deploy('f', {
    memory: 256,
    retries: 2,
    config: { FILE: '1' },
    triggers: [http('file')],
  });
  const { revision } = update(fn, { timeout: 9, config: { HAND: '1' } });
  change((draft) =>
    saveTrigger(draft, newTrigger(draft, fn, http('hand')), http('hand'), revision),
  );
  const after = deploy('f');
  expect(after.revision.spec).toMatchObject({ memory: 128, timeout: 9 });
  expect([after.fn.retries, after.fn.config]).toEqual([0, { HAND: '1' }]);
  expect(view.triggers.within(fn.id).map(({ name }) => name)).toEqual(['hand']);
});

test('one file gives one result, whichever revisions were rolled back to', () => {
  const files = [{ memory: 256, cpus: '100m' }, { handler: 'a.b', timeout: 5 }, {}];
  const revisions = files.map((file) => deploy('f', file).revision);
  for (const [index, file] of files.entries()) {
    for (const earlier of revisions) {
      change((draft) => rollBack(draft, view.fn(earlier.fn_id), earlier));
      expect(deploy('f', file).revision.spec).toEqual(revisions[index].spec);
    }
  }
});

test('the oldest revisions go, but not one that has a tag', () => {
  const { fn, revision } = deploy('f');
  change((draft) => setTag(draft, fn, 'first', revision));
  for (let timeout = 31; timeout < 60; timeout++) deploy('f', { timeout });
  const kept = view.revisions.within(fn.id).map(({ number }) => number);
  expect([kept.length, kept.includes(1), kept.includes(2)]).toEqual([
    LIMITS.revisions + 1,
    true,
    false,
  ]);
});

test('a path belongs to one trigger of an app, and two of one function may swap theirs', () => {
  deploy('f', { triggers: [http('a', '/users/:id'), http('b')] });
  expect(() => deploy('g', { triggers: [http('c', '/users/:name')] })).toThrow(
    'taken by the trigger a of f',
  );
  deploy('f', { triggers: [http('a', '/b'), http('b', '/users/:id')] });
  expect(view.match(app, '/users/7').trigger.name).toBe('b');
});

test.each([
  [{ memory: 2048 }, 'memory: must be at most 1024'],
  [{ secrets: ['MISSING'] }, 'the app has no secret MISSING'],
  [{ min_instances: 2, max_instances: 1 }, 'min_instances: must not be more'],
  [{ integration: 'faaslang' }, 'definitions:'],
  [{ triggers: [http('a', '/same'), http('b', '/same')] }, 'match the same paths'],
])('%j is refused, and nothing is kept', (fields, message) => {
  expect(() => deploy('f', fields)).toThrow(message);
  expect([...view.fns.all()]).toEqual([]);
});

test('a secret cannot be deleted while a tagged revision uses it', () => {
  change((draft) => setSecret(draft, app, 'KEY', 'value'));
  const { fn, revision } = deploy('f', { secrets: ['KEY'] });
  change((draft) => setTag(draft, fn, 'old', revision));
  deploy('f');
  expect(() => change((draft) => deleteSecret(draft, app, 'KEY'))).toThrow('f uses the secret KEY');
  expect(view.target(view.fn(fn.id), view.revisionOf(view.fn(fn.id), 'old')).env.KEY).toBe('value');
});

test('an app with no app.yaml keeps its config', () => {
  change((draft) => deployApp(draft, 'test', { config: { A: '1' } }, false));
  expect(change((draft) => deployApp(draft, 'test', {}, false)).config).toEqual({ A: '1' });
  expect(change((draft) => deployApp(draft, 'test', { config: {} }, false)).config).toEqual({});
});

test('an app is deleted with all that it holds', () => {
  change((draft) => setSecret(draft, app, 'KEY', 'value'));
  deploy('f', { triggers: [http('a')] });
  change((draft) => deleteApp(draft, app));
  const tables = [view.apps, view.fns, view.revisions, view.triggers, view.secrets];
  expect(tables.flatMap((table) => [...table.all()])).toEqual([]);
});
