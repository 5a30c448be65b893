import { omit } from '../catalog/rules/merge';
import type { View } from '../catalog/view';
import { billedTime, type CallRecord } from '../model/call';
import {
  type App,
  type Fn,
  HTTP_ENDPOINT,
  INVOKE_ENDPOINT,
  type Revision,
  type Trigger,
} from '../model/entities';
import { presentBody } from '../model/json';
import type { Payloads } from '../store/records';

// Entities as clients see them. Fields are only ever added.

interface Where {
  view: View;
  origin: string;
}

const unlessEmpty = <Map extends object>(map: Map): Map | undefined =>
  Object.keys(map).length > 0 ? map : undefined;

export function presentApp(app: App): object {
  const { config, annotations } = app;
  return {
    ...omit(app, ['declared']),
    config: unlessEmpty(config),
    annotations: unlessEmpty(annotations),
  };
}

export function presentFn({ view, origin }: Where, fn: Fn): object {
  const revision = view.revisionOf(fn);
  const endpoint = { [INVOKE_ENDPOINT]: `${origin}/invoke/${fn.id}` };
  return {
    ...omit(fn, ['declared', 'generation', 'revision_id']),
    ...presentSpec(revision),
    shape: view.app(fn.app_id).shape,
    revision: revision.number,
    annotations: { ...fn.annotations, ...endpoint },
  };
}

export function presentRevision(fn: Fn, revision: Revision): object {
  const { id, number, created_at } = revision;
  const tags = Object.keys(fn.tags).filter((tag) => fn.tags[tag] === number);
  return { id, number, ...presentSpec(revision), tags, created_at };
}

function presentSpec({ spec, pin }: Revision): object {
  return { ...omit(spec, ['source', 'definitions']), ...spec.source, image_id: pin?.id };
}

export function presentTrigger({ view, origin }: Where, trigger: Trigger): object {
  const url = `${origin}/t/${view.app(trigger.app_id).name}${trigger.source}`;
  const endpoint = trigger.type === 'http' && { [HTTP_ENDPOINT]: url };
  return { ...omit(trigger, ['declared']), annotations: { ...trigger.annotations, ...endpoint } };
}

export function presentCall(
  view: View,
  record: CallRecord,
  { input, output }: Payloads = {},
): object {
  const { fn_id, fn_name, created_at, started_at, completed_at, duration_ms } = record;
  const time = (ms: number | undefined): string | undefined =>
    ms ? new Date(ms).toISOString() : undefined;
  // An input is stored as it came, so that the call can be run again.
  const shown = input && presentBody('input', input.body, view.redactor(record.app_id));
  return {
    ...omit(record, ['fn_id', 'fn_name', 'start_log', 'interruptions']),
    function_id: fn_id,
    function_name: fn_name,
    duration_ms: Math.round(duration_ms),
    billed_time_ms: started_at ? billedTime(Math.round(duration_ms)) : 0,
    created_at: time(created_at),
    started_at: time(started_at),
    completed_at: time(completed_at),
    ...shown,
    ...(output && presentBody('output', output.body)),
  };
}
