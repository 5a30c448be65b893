import { Draft } from '../../agent/catalog/draft';
import { Keys } from '../../agent/catalog/keys';
import { createApp } from '../../agent/catalog/rules/apps';
import { deployFn } from '../../agent/catalog/rules/deploy';
import { View } from '../../agent/catalog/view';
import { deploySchema } from '../../common/schemas';

/** A catalog with no store, which has the app `test`. */
export function memoryCatalog() {
  const view = new View(new Keys('a key for these tests', undefined));
  const listeners = [];

  function change<Result>(rule: (draft: Draft) => Result) {
    const draft = new Draft(view, { memory: 1024, timeout: 300, idle_timeout: 3600 }, Date.now());
    const result = rule(draft);
    view.apply(draft.changes);
    for (const listener of listeners) listener();
    return result;
  }

  const app = change((draft) => createApp(draft, 'test', {}));
  const deploy = (name: string, fields = {}, pin = { id: 'sha256:1' }) =>
    change((draft) =>
      deployFn(draft, view.app(app.id), name, deploySchema.parse({ image: 'i', ...fields }), pin),
    );
  const onChange = (listener) => listeners.push(listener);
  const hasFn = async (id: string) => view.fns.get(id) !== undefined;
  return { view, app, change, deploy, onChange, hasFn, refresh: async () => {} };
}
