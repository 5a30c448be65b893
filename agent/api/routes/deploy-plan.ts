import { isDeepStrictEqual } from 'node:util';
import { fieldsOfSpec, found, omit, type Trigger } from '../../../common';
import { appFields, deploySchema } from '../../../common/schemas';
import { idGenerator } from '../../catalog/draft';
import { deployApp, type Deployed, deployFn } from '../../catalog/rules/deploy';
import { byAppName } from '../access';
import { endpoint } from '../endpoint';
import { checkFields } from '../kinds';

// What a deploy would change, found by running its own rule and committing nothing.

type Fields = Record<string, unknown>;

/** What every save changes, and what is the same on both sides by construction. */
const BOOKKEEPING = ['id', 'created_at', 'updated_at', 'declared', 'generation', 'revision_id'];
const MAPS = ['config', 'annotations', 'headers', 'triggers'];

/** Each entry of a map counts as a key, such as `config.DB_URL`. */
function flatten(entity: object): Map<string, unknown> {
  const entries = Object.entries(omit(entity as Fields, BOOKKEEPING));
  return new Map(
    entries.flatMap(([key, value]): [string, unknown][] =>
      MAPS.includes(key)
        ? Object.entries(value ?? {}).map(([name, inner]) => [`${key}.${name}`, inner])
        : [[key, value]],
    ),
  );
}

function changesBetween(before: object, after: object): object {
  const from = flatten(before);
  const to = flatten(after);
  const changes = [...new Set([...from.keys(), ...to.keys()])]
    .map((key) => ({ key, from: from.get(key), to: to.get(key) }))
    .filter((change) => !isDeepStrictEqual(change.from, change.to));
  return { changes };
}

function fieldsOf({ fn, revision, triggers }: Deployed): object {
  const own = (trigger: Trigger): unknown =>
    // Without keys that are present and undefined, as the database would give it back.
    JSON.parse(JSON.stringify(omit(trigger, [...BOOKKEEPING, 'app_id', 'fn_id', 'name'])));
  const byName = Object.fromEntries(triggers.map((one) => [one.name, own(one)]));
  return { ...fn, ...fieldsOfSpec(revision.spec), triggers: byName };
}

export const deployPlanEndpoints = [
  endpoint({
    method: 'post',
    path: '/v2/deploy/apps/{app}/plan',
    summary: 'List what deploying this app.yaml would change, and change nothing',
    access: byAppName('deploy'),
    body: appFields,
    handle({ catalog, view, params, body }) {
      const app = view.appNamed(params.app);
      const after = catalog.dryRun(
        (draft) => deployApp(draft, app.name, body, false),
        idGenerator(),
      );
      return changesBetween(app, after);
    },
  }),
  endpoint({
    method: 'post',
    path: '/v2/deploy/apps/{app}/fns/{fn}/plan',
    summary: 'List what deploying this func.yml would change besides the image, and change nothing',
    access: byAppName('deploy'),
    body: deploySchema.omit({ image: true }),
    async handle({ catalog, view, kinds, params, body }) {
      await checkFields(kinds, body);
      const app = view.appNamed(params.app);
      const fn = found(view.fns.find(app.id, params.fn), 'Fn');
      const revision = view.revisionOf(fn);
      const { spec } = revision;
      const image =
        spec.kind === 'image' ? spec.image : spec.kind === 'source' ? '' : 'to-be-built';
      const fields = body.workflow ? body : { ...body, image };
      const pin = body.workflow ? undefined : (revision.pin ?? { id: image });
      const process = fn.process_of
        ? { of: fn.process_of, batch: revision.batch ?? '' }
        : undefined;
      const after = catalog.dryRun(
        (draft) => deployFn(draft, app, fn.name, fields, pin, undefined, process),
        idGenerator(),
      );
      const before = { fn, revision, triggers: view.triggers.within(fn.id) };
      return changesBetween(fieldsOf(before), fieldsOf(after));
    },
  }),
];
