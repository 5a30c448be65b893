import { z } from 'zod';
import { DOMAIN_CHECK_PATH, found, HotfnError } from '../../../common';
import { parse, triggerFields, triggerSchema } from '../../../common/schemas';
import { newTrigger, saveTrigger } from '../../catalog/rules/triggers';
import { byBodyAppId, byTriggerId, inApp } from '../access';
import { endpoint } from '../endpoint';
import { refuseLockout } from '../guard';
import { checkIdentity, identityFields, creationFields } from '../identity';
import { pageByName, pageQuery } from '../paging';
import { presentTrigger } from '../present';

const parentId = z.string().min(1);

export const triggerEndpoints = [
  endpoint({
    method: 'get',
    path: '/v2/triggers',
    summary: 'List an app’s triggers',
    access: inApp('read', ({ query }) => query.app_id),
    query: pageQuery.extend({
      app_id: parentId,
      fn_id: z.string().optional(),
      name: z.string().optional(),
    }),
    handle(context) {
      const { view, query } = context;
      const triggers = view.routes
        .within(query.app_id)
        .filter(({ fn_id }) => fn_id === (query.fn_id || fn_id));
      return pageByName(triggers, query, (trigger) => presentTrigger(context, trigger));
    },
  }),
  endpoint({
    method: 'post',
    path: '/v2/triggers',
    summary: 'Create a trigger',
    access: byBodyAppId('deploy'),
    body: triggerFields.extend({ ...creationFields, app_id: parentId, fn_id: parentId }),
    async handle(context) {
      const { catalog, view, body } = context;
      const fields = parse(triggerSchema, body);
      refuseLockout(context, fields.host);
      const trigger = await catalog.change((draft) => {
        const app = view.app(body.app_id);
        const fn = view.fn(body.fn_id);
        if (fn.app_id !== app.id)
          throw new HotfnError('invalid', 'fn_id: is a function of another app');
        return saveTrigger(draft, newTrigger(draft, fn, fields), fields, view.revisionOf(fn));
      });
      return presentTrigger(context, trigger);
    },
  }),
  endpoint({
    method: 'get',
    path: '/v2/triggers/{id}',
    summary: 'Get a trigger',
    access: byTriggerId('read'),
    handle: (context) => presentTrigger(context, context.view.trigger(context.params.id)),
  }),
  endpoint({
    method: 'put',
    path: '/v2/triggers/{id}',
    summary: 'Update a trigger; an empty value removes its key',
    access: byTriggerId('deploy'),
    body: triggerFields
      .omit({ name: true, type: true, source: true })
      .extend({ ...identityFields, type: z.string(), source: z.string(), fn_id: z.string() })
      .partial(),
    async handle(context) {
      const { catalog, view, params, body } = context;
      refuseLockout(context, body.host);
      const trigger = await catalog.change((draft) => {
        const stored = view.trigger(params.id);
        checkIdentity(stored, { id: body.id });
        const fn = view.fn(body.fn_id || stored.fn_id);
        if (fn.app_id !== stored.app_id)
          throw new HotfnError('invalid', 'fn_id: is a function of another app');
        const fields = parse(triggerSchema, {
          name: body.name || stored.name,
          type: body.type || stored.type,
          source: body.source || stored.source,
          host: body.host ?? stored.host,
          cors: body.cors ?? stored.cors,
          rate_limit: body.rate_limit ?? stored.rate_limit,
          strip_prefix: body.strip_prefix ?? stored.strip_prefix,
          methods: body.methods ?? stored.methods,
          timezone: body.timezone ?? stored.timezone,
          annotations: body.annotations,
        });
        return saveTrigger(draft, { ...stored, fn_id: fn.id }, fields, view.revisionOf(fn));
      });
      return presentTrigger(context, trigger);
    },
  }),
  endpoint({
    method: 'delete',
    path: '/v2/triggers/{id}',
    summary: 'Delete a trigger',
    access: byTriggerId('deploy'),
    handle: ({ catalog, view, params }) =>
      catalog.change((draft) => draft.remove('trigger', view.trigger(params.id))),
  }),
  endpoint({
    method: 'get',
    path: DOMAIN_CHECK_PATH,
    summary: 'Answer 200 if a trigger serves this domain, and otherwise 404',
    access: 'anyone',
    query: z.object({ domain: z.string() }),
    async handle({ catalog, view: { domains }, query: { domain } }) {
      if (!domains.resolve(domain)) await catalog.catchUp();
      return { host: found(domains.resolve(domain), 'Domain') };
    },
  }),
];
