import { type App, HotfnError, LIMITS, plainLabel, type Preview } from '../../../common';
import type { Draft } from '../draft';
import { hashOf } from '../keys';
import type { View } from '../view';
import { createApp } from './apps';
import { copyPreviewSecrets } from './credentials';
import { ensureRoom } from './merge';

const LONGEST_LABEL = 40;
const HASH_LENGTH = 6;

/** The labels that a branch may have, by preference. One that is cut, or whose name is taken, ends in a hash. */
function labelsFor(branch: string): string[] {
  const plain = plainLabel(branch);
  const start = plain.slice(0, LONGEST_LABEL - HASH_LENGTH - 1).replace(/-$/, '');
  const hashed = [start, hashOf(branch).slice(0, HASH_LENGTH)].filter(Boolean).join('-');
  return plain && plain.length <= LONGEST_LABEL ? [plain, hashed] : [hashed];
}

/** By its branch, or else by that branch's label. */
export function findPreview(view: View, parent: App, branch: string): App | undefined {
  const previews = view.previewsOf(parent.id);
  const by = (key: keyof Preview) => previews.find(({ preview }) => preview?.[key] === branch);
  return by('branch') ?? by('label');
}

/** Makes the preview of a branch, or puts off the expiry of the one that there is. */
export function openPreview(draft: Draft, parent: App, branch: string, ttl: number): App {
  const { view } = draft;
  if (parent.preview) throw new HotfnError('invalid', `${parent.name} is a preview itself`);
  const previews = view.previewsOf(parent.id);
  const expires_at = draft.after(ttl);
  const stored = previews.find(({ preview }) => preview?.branch === branch);
  if (stored?.preview)
    return draft.put('app', { ...stored, preview: { ...stored.preview, expires_at } });

  ensureRoom(previews.length, LIMITS.previewsPerApp, 'previews of an app');
  const nameOf = (label: string): string => `${parent.name}-${label}`;
  const label = labelsFor(branch).find((one) => !view.apps.find('', nameOf(one)));
  if (!label)
    throw new HotfnError('conflict', 'another app has the name that the preview would have');
  if (nameOf(label).length > LIMITS.nameLength)
    throw new HotfnError('invalid', 'the app’s name is too long to have a branch added');
  // It is confined as its parent is, but does not join the parent's Docker network.
  const network =
    parent.network === 'none' || parent.network === 'isolated' ? parent.network : undefined;
  const created = createApp(draft, nameOf(label), { network });
  const app = draft.put('app', {
    ...created,
    preview: { parent_id: parent.id, branch, label, expires_at },
  });
  copyPreviewSecrets(draft, parent, app);
  return app;
}
