import {
  type App,
  type Fn,
  HTTP_ENDPOINT,
  INVOKE_ENDPOINT,
  omit,
  type Revision,
  type Trigger,
} from '../../common';
import type { View } from '../catalog/view';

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
