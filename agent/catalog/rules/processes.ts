import { type App, type Fn, HotfnError, type ImagePin, type Revision } from '../../../common';
import type { Draft } from '../draft';
import { routeKey, type View } from '../view';
import { type Deployed, type DeployFields, deployFn, rollBack } from './deploy';
import { deleteFn } from './fns';
import { checkSingleWriter } from './volumes';

// The `processes` of one func.yml are functions that are released, and rolled back, together. If any
// of them changes, each gets a new revision, and those share a `batch`.

export interface Process {
  name: string;
  fields: DeployFields;
  pin: ImagePin | undefined;
}

export function processesOf(view: View, appId: string, of: string): Fn[] {
  return view.fns.within(appId).filter(({ process_of }) => process_of === of);
}

/** Makes an app's processes of one file match `wanted`, and deletes the others. */
export function deployProcesses(draft: Draft, app: App, of: string, wanted: Process[]): Deployed[] {
  const { view } = draft;
  const stored = processesOf(view, app.id, of);
  const apply = (on: Draft, batch: string): Deployed[] => {
    for (const fn of stored) {
      // All are taken out first, so that a trigger or a volume may move from one process to another.
      if (!wanted.some(({ name }) => name === fn.name)) deleteFn(on, fn);
      else on.put('fn', fn);
      for (const trigger of view.triggers.within(fn.id))
        if (trigger.declared) on.remove('trigger', trigger);
    }
    return wanted.map(({ name, fields, pin }) =>
      deployFn(on, app, name, fields, pin, undefined, { of, batch }),
    );
  };
  const current = stored[0] && view.revisionOf(stored[0]).batch;
  const isSame =
    current &&
    apply(draft.scratch(), current).every(({ revision }) => view.revisions.get(revision.id));
  const deployed = apply(draft, isSame ? current : draft.idFor('batch'));
  checkTogether(draft, deployed);
  return deployed;
}

/** Rolls a function back, and its fellow processes to the revisions that were released with `earlier`. */
export function rollBackTogether(
  draft: Draft,
  fn: Fn,
  earlier: Revision,
  withConfig: boolean,
): Deployed[] {
  const { view } = draft;
  const { batch } = earlier;
  const fellows = fn.process_of && batch ? processesOf(view, fn.app_id, fn.process_of) : [];
  const pairs = fellows.flatMap((fellow) => {
    if (fellow.id === fn.id || view.revisionOf(fellow).batch === batch) return [];
    const newestFirst = view.revisions.within(fellow.id).sort((a, b) => b.number - a.number);
    const revision = newestFirst.find((one) => one.batch === batch);
    // A process that was added since has nothing to go back to.
    return revision ? [[fellow, revision] as const] : [];
  });
  for (const [fellow] of pairs) draft.put('fn', fellow);
  const deployed = [[fn, earlier] as const, ...pairs].map((pair) =>
    rollBack(draft, ...pair, withConfig),
  );
  checkTogether(draft, deployed);
  return deployed;
}

/** Each function's own rule sees only the view, and so not what the others are being given. */
function checkTogether(draft: Draft, deployed: Deployed[]): void {
  const mounters = deployed.map(({ fn, revision }) => ({ fn, spec: revision.spec }));
  for (const mounter of mounters) checkSingleWriter(draft, mounter, mounters);
  const routes = deployed.flatMap(({ triggers }) => triggers.map(routeKey));
  if (new Set(routes).size < routes.length)
    throw new HotfnError(
      'invalid',
      'triggers: two processes have triggers that match the same paths',
    );
}
