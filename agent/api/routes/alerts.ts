import { z } from 'zod';
import { type AlertList, type Fn, found, type Webhook } from '../../../common';
import { addWebhook, deleteWebhook, webhooksOf } from '../../catalog/rules/webhooks';
import { byAppId } from '../access';
import { endpoint } from '../endpoint';

const webhookUrl = z
  .url({ protocol: /^https?$/, error: 'must be an http or https URL', abort: true })
  .max(2048)
  .refine((text) => !/^[^/]*\/\/[^/?#]*@/.test(text), 'must not hold a user or a password')
  // As it will be sent, so that it is redacted wherever it is quoted. A workflow would fill in braces.
  .transform((text) => new URL(text).href.replace(/[{}]/g, encodeURIComponent));

function presentWebhook({ id, name, webhook, created_at }: Fn): Webhook {
  return { name, function_id: id, host: webhook?.host ?? '', created_at };
}

export const alertEndpoints = [
  endpoint({
    method: 'get',
    path: '/v2/apps/{id}/alerts',
    summary: 'List the webhooks that get an app’s alerts, and the incidents that have not ended',
    access: byAppId('read'),
    handle: async ({ view, alerts, params }): Promise<AlertList> => ({
      items: webhooksOf(view, view.app(params.id).id).map(presentWebhook),
      incidents: await alerts.incidentsOf(params.id),
    }),
  }),
  endpoint({
    method: 'post',
    path: '/v2/apps/{id}/alerts',
    summary: 'Post an app’s alerts to a webhook. Its URL cannot be read back',
    access: byAppId('deploy'),
    body: z.object({ webhook: webhookUrl }),
    handle: ({ catalog, view, params, body }) =>
      catalog.change((draft) =>
        presentWebhook(addWebhook(draft, view.app(params.id), body.webhook)),
      ),
  }),
  endpoint({
    method: 'post',
    path: '/v2/apps/{id}/alerts/test',
    summary: 'Send the event hotfn.test to the app’s webhooks and handlers, and list their calls',
    access: byAppId('deploy'),
    status: 202,
    async handle({ view, alerts, params }) {
      const calls = await alerts.test(view.app(params.id));
      return { items: calls.map(({ record }) => ({ name: record.fn_name, call_id: record.id })) };
    },
  }),
  endpoint({
    method: 'delete',
    path: '/v2/apps/{id}/alerts/{name}',
    summary: 'Delete a webhook',
    access: byAppId('deploy'),
    handle: ({ catalog, view, params }) =>
      catalog.change((draft) => {
        const fn = view.fns.find(params.id, params.name);
        deleteWebhook(draft, found(fn?.webhook ? fn : undefined, 'Webhook'));
      }),
  }),
];
