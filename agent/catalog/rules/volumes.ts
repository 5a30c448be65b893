import {
  type App,
  exclusiveVolumes,
  type Fn,
  HotfnError,
  LIMITS,
  omit,
  type Spec,
} from '../../../common';
import type { Draft } from '../draft';
import type { View } from '../view';
import { ensureRoom } from './merge';

export function addVolume(draft: Draft, app: App, name: string): void {
  const { volumes = [] } = app;
  if (volumes.some((one) => one.name === name)) return;
  ensureRoom(volumes.length, LIMITS.volumesPerApp, 'volumes in an app');
  draft.put('app', { ...app, volumes: [...volumes, { name, created_at: draft.now }] });
}

export function forgetVolume(draft: Draft, app: App, name: string): void {
  const volumes = app.volumes?.filter((one) => one.name !== name) ?? [];
  draft.put('app', volumes.length > 0 ? { ...app, volumes } : omit(app, ['volumes']));
}

/** For an app whose agent is gone for good. The next agent that needs its volumes makes empty ones. */
export function forgetHome(draft: Draft, app: App): void {
  draft.put('app', omit(app, ['home', 'volumes']));
}

/** The functions whose current revision mounts a volume. */
export function usersOf(view: View, app: App, name: string): Fn[] {
  const mounts = (fn: Fn) => view.revisionOf(fn).spec.volumes?.some((one) => one.name === name);
  return view.fns.within(app.id).filter(mounts);
}

interface Mounter {
  fn: Fn;
  spec: Spec;
}

/** Refuses a function whose containers would have to take turns at a volume, with each other or with another function's. */
export function checkSingleWriter(
  draft: Draft,
  { fn, spec }: Mounter,
  alongside: Mounter[] = [],
): void {
  const names = exclusiveVolumes(spec);
  if (names.length === 0) return;
  const refuse = (problem: string): never => {
    const fix = 'Only one container has a volume at a time, unless it says `shared: true`';
    throw new HotfnError('conflict', `volumes: ${problem}. ${fix}`);
  };
  if (spec.format === 'worker' && (fn.instances ?? 1) > 1)
    refuse(`${fn.instances} instances cannot have the volume ${names[0]}`);
  const { view } = draft;
  const stored = view.fns.within(fn.app_id).filter((other) => !draft.touches(other));
  for (const other of [
    ...alongside,
    ...stored.map((one) => ({ fn: one, spec: view.revisionOf(one).spec })),
  ]) {
    const taken = exclusiveVolumes(other.spec).find((name) => names.includes(name));
    if (taken && other.fn.id !== fn.id)
      refuse(`the function ${other.fn.name} has the volume ${taken} too`);
  }
}
