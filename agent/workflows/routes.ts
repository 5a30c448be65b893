import { z } from 'zod';
import { type App, type CallRecord, found, HotfnError } from '../../common';
import { byCallId, inApp, type Request } from '../api/access';
import { type Endpoint, endpoint } from '../api/endpoint';
import { pageSize } from '../api/paging';
import type { View } from '../catalog/view';
import type { EventRequests } from './events/requests';
import { encodeSteps } from './outline';
import { STEP_STATUSES } from './store/run-rows';
import type { StepFilter } from './store/steps';
import type { WorkflowStores } from './store/stores';

export function workflowEndpoints(store: WorkflowStores, requests: EventRequests): Endpoint[] {
  return [
    endpoint({
      method: 'get',
      path: '/v2/calls/{call}/steps',
      summary:
        'Get the outline and the steps of a workflow’s run: a sample, or with any parameter a page',
      access: byCallId('read'),
      query: z.object({
        task: z
          .string()
          .regex(/^\/\P{Cc}*$/u, 'must be a JSON Pointer, such as /do/0/first')
          .optional(),
        status: z.enum(STEP_STATUSES).optional(),
        item: z
          .string()
          .regex(
            /^\d{1,6}(\.\d{1,6}){0,63}$/,
            'must be a number such as 42, or in nested loops 3.42',
          )
          .optional(),
        cursor: z.coerce.number().int().min(0).max(1e9).optional(),
        per_page: pageSize(100).optional(),
      }),
      async handle({ records, view, params, query }) {
        const { task, status, item, cursor, per_page } = query;
        const isPage = (task ?? status ?? item ?? cursor ?? per_page) !== undefined;
        const items = item?.split('.').map(Number);
        const limit = per_page ?? 100;
        const filter = isPage ? { task, status, items, after: cursor, limit } : undefined;
        return stepsOf(store, view, await records.get(params.call), filter);
      },
    }),
    endpoint({
      method: 'post',
      path: '/v2/apps/{id}/events',
      summary: 'Send CloudEvents to an app, by its id or name',
      status: 202,
      access: inApp<Request<'id'>>('emit', ({ view, params }) => appOf(view, params.id)?.id ?? ''),
      handle: ({ view, params, req, res }) =>
        requests.take(found(appOf(view, params.id), 'App').id, req, res),
    }),
  ];
}

function appOf(view: View, idOrName: string): App | undefined {
  return view.apps.get(idOrName) ?? view.apps.find('', idOrName);
}

/** The JSON of a run's steps: a page of them, or without a filter a sample. */
async function stepsOf(
  store: WorkflowStores,
  view: View,
  record: CallRecord,
  filter?: StepFilter,
): Promise<Buffer> {
  const { id, fn_id, status } = record;
  const revision = record.workflow
    ? await store.runs.revisionOf(id)
    : view.revisions.find(fn_id, String(record.revision));
  if (revision?.spec.kind !== 'workflow' || record.http_step)
    throw new HotfnError('not_found', 'the call is not a run of a workflow');
  const found = await (filter
    ? store.steps.list(id, { ...filter, limit: filter.limit + 1 })
    : store.steps.sample(id));
  const rows = found.slice(0, filter?.limit);
  const next_cursor = rows.length < found.length ? String(rows.at(-1)?.seq) : undefined;
  const json = JSON.stringify(revision.spec.workflow);
  const size = rows.reduce((sum, { doc }) => sum + doc.length, json.length);
  return encodeSteps(
    {
      json,
      counts: await store.steps.counts(id),
      rows,
      fields: { call_id: id, status, next_cursor },
    },
    size,
  );
}
