import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { DEFAULT_SPEC, HotfnError, type ImagePin } from '../../../common';
import { fnFields, fnName } from '../../../common/schemas';
import { deleteFn, newFn, saveFn } from '../../catalog/rules/fns';
import { declareConfig } from '../../catalog/rules/merge';
import type { Driver } from '../../drivers/driver';
import { byBodyAppId, byFnId, filtered } from '../access';
import { endpoint } from '../endpoint';
import { refuseForeignImage } from '../guard';
import { checkIdentity, identityFields, creationFields } from '../identity';
import { pageByName, pageQuery } from '../paging';
import { presentFn } from '../present';
import { checkFields } from '../kinds';

/** How long an update waits for a registry. The pull then goes on, and the first start joins it. */
const REFRESH_MS = 10_000;

/**
 * What an image's name means now, if that can be learnt quickly. The image need not exist yet.
 * When this machine has nothing newer than `current`, its registry may.
 */
async function pinFor(
  driver: Driver,
  name: string,
  current?: ImagePin,
): Promise<ImagePin | undefined> {
  const local = await driver.images.find(name).catch(() => undefined);
  if (local && (local.id !== current?.id || !(local.digest ?? current.digest))) return local;
  const pulled = driver.images.pull(name).catch(() => local);
  return local && Promise.race([pulled, sleep(REFRESH_MS, undefined, { ref: false })]);
}

export const fnEndpoints = [
  endpoint({
    method: 'get',
    path: '/v2/fns',
    summary: 'List an app’s functions, or those of any app that have one name',
    access: filtered('read'),
    query: pageQuery.extend({ app_id: z.string().optional(), name: z.string().optional() }),
    handle(context) {
      const { view, query } = context;
      if (!query.app_id && !query.name) throw new HotfnError('invalid', 'app_id: is required');
      const fns = query.app_id ? view.fns.within(query.app_id) : [...view.fns.all()];
      const visible = fns.filter(({ app_id }) => context.principal.may('read', app_id));
      return pageByName(visible, query, (fn) => presentFn(context, fn));
    },
  }),
  endpoint({
    method: 'post',
    path: '/v2/fns',
    summary: 'Create a function',
    access: byBodyAppId('deploy'),
    body: fnFields.extend({ ...creationFields, name: fnName, app_id: z.string().min(1) }),
    async handle(context) {
      const { catalog, view, driver, body } = context;
      refuseForeignImage(context, body.image);
      await checkFields(context.kinds, body);
      const pin = body.image ? await pinFor(driver, body.image) : undefined;
      const { fn } = await catalog.change((draft) =>
        saveFn(draft, ...declareConfig(newFn(draft, view.app(body.app_id), body.name), body), {
          spec: DEFAULT_SPEC,
          pin,
        }),
      );
      return presentFn(context, fn);
    },
  }),
  endpoint({
    method: 'get',
    path: '/v2/fns/{id}',
    summary: 'Get a function',
    access: byFnId('read'),
    handle: (context) => presentFn(context, context.view.fn(context.params.id)),
  }),
  endpoint({
    method: 'put',
    path: '/v2/fns/{id}',
    summary: 'Update a function; an empty value removes its key',
    access: byFnId('deploy'),
    body: fnFields.extend(identityFields),
    async handle(context) {
      const { catalog, view, driver, params, body } = context;
      const before = view.revisionOf(view.fn(params.id));
      refuseForeignImage(context, body.image);
      await checkFields(context.kinds, { secrets: before.spec.secrets, ...body });
      const pin = body.image ? await pinFor(driver, body.image, before.pin) : undefined;
      const fresh = body.image || body.workflow ? { pin } : {};
      const { fn } = await catalog.change((draft) => {
        const stored = view.fn(params.id);
        checkIdentity(stored, body);
        const saved = saveFn(draft, stored, body, { ...view.revisionOf(stored), ...fresh });
        if ((body.instances ?? 0) > (stored.instances ?? 1)) context.supervisor.checkFit(saved);
        return saved;
      });
      return presentFn(context, fn);
    },
  }),
  endpoint({
    method: 'delete',
    path: '/v2/fns/{id}',
    summary: 'Delete a function and its triggers',
    access: byFnId('deploy'),
    handle: ({ catalog, view, params }) =>
      catalog.change((draft) => deleteFn(draft, view.fn(params.id))),
  }),
];
