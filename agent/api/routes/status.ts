import { z } from 'zod';
import {
  type CallRecord,
  type FunctionStatus,
  LIMITS,
  type Status,
  VERSION,
} from '../../../common';
import { byFnId, inApp } from '../access';
import { endpoint } from '../endpoint';
import { urlsOf } from '../present';

const LAST_HOUR = { minutes: 60, step: 3 };
const MOST_POINTS = 120;
const MESSAGE_LENGTH = 500;

function presentError({ id, created_at, completed_at, error = '' }: CallRecord) {
  const time = new Date(completed_at ?? created_at).toISOString();
  return { call_id: id, time, message: error.slice(0, MESSAGE_LENGTH) };
}

export const statusEndpoints = [
  endpoint({
    method: 'get',
    path: '/v2/status',
    summary: 'Give the state of every function, or of an app’s, and the agents’ capacity',
    access: inApp('read', ({ query, principal }) => query.app_id ?? principal.token?.app_id ?? ''),
    query: z.object({
      app_id: z.string().optional(),
      /** Leaves out the functions, for a client that only wants to know that the agent is well. */
      brief: z.stringbool().default(false),
    }),
    async handle(context): Promise<Status> {
      const { view, backlogs, schedules, records, statistics, readiness, query } = context;
      const [{ functions: usage, ...totals }, problem] = await Promise.all([
        context.usage.total(),
        readiness.problem(),
      ]);
      const overall = { version: VERSION, ...totals, problem };
      if (query.brief) return { ...overall, functions: [] };
      const all = query.app_id ? view.fns.within(view.app(query.app_id).id) : [...view.fns.all()];
      const fns = all.filter(({ app_id }) => context.principal.may('read', app_id));
      const blocked = new Map(backlogs.blocked.map(({ fnId, reason }) => [fnId, reason]));
      const ticks = schedules.nextTicks(context.clock.now());
      // The view is read before the next wait, during which a function could be deleted.
      const current = fns.map((fn) => ({
        id: fn.id,
        name: fn.name,
        app_id: fn.app_id,
        app_name: view.app(fn.app_id).name,
        format: view.revisionOf(fn).spec.format,
        preview: view.app(fn.app_id).preview?.branch,
        webhook: fn.webhook && true,
        health: usage[fn.id]?.health,
        revision: view.revisionOf(fn).number,
        traffic: view.sharesOf(fn),
        canary: context.canaries.current(fn),
        urls: urlsOf(context, fn),
        containers: usage[fn.id]?.containers ?? 0,
        queued:
          Math.max(0, backlogs.byFunction.get(fn.id)?.calls ?? 0) + (backlogs.runs.get(fn.id) ?? 0),
        blocked: blocked.get(fn.id),
        next_tick: ticks.get(fn.id)?.toISOString(),
      }));
      const ids = fns.map(({ id }) => id);
      const [hours, errors, workers] = await Promise.all([
        statistics.read(ids, LAST_HOUR),
        records.lastErrors(ids),
        context.supervisor.status(),
      ]);
      const functions = current.map((fn, at): FunctionStatus => {
        const error = errors.get(fn.id);
        return {
          ...fn,
          worker: workers.get(fn.id),
          last_hour: hours[at]!,
          last_error: error && presentError(error),
        };
      });
      functions.sort(
        (a, b) => a.app_name.localeCompare(b.app_name) || a.name.localeCompare(b.name),
      );
      return { ...overall, functions };
    },
  }),
  endpoint({
    method: 'get',
    path: '/v2/fns/{id}/statistics',
    summary: 'Give a function’s calls, failures, cold starts and durations over time',
    access: byFnId('read'),
    query: z.object({
      minutes: z.coerce.number().int().min(1).max(LIMITS.statisticsMinutes).default(60),
    }),
    async handle({ view, statistics, params, query: { minutes } }) {
      const window = { minutes, step: Math.ceil(minutes / MOST_POINTS) };
      return (await statistics.read([view.fn(params.id).id], window))[0];
    },
  }),
];
