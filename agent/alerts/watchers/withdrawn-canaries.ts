import type { View } from '../../catalog/view';
import { problemOf, type Watcher } from '../watcher';

/** A withdrawal is news for this long, so it is still announced after a short outage. */
const NEWS_MS = 30 * 60_000;

/** Such an incident has no end to announce. It is kept only so that it is announced once. */
export function withdrawnCanaries(view: View): Watcher {
  return {
    type: 'hotfn.canary.withdrawn',
    quietMs: 2 * NEWS_MS,
    look: ({ fns, now, isOpen }) =>
      fns.flatMap((fn) => {
        if (fn.canary?.state !== 'withdrawn') return [];
        const { revision, baseline, reason, ended_at = '' } = fn.canary;
        const key = `${fn.id} ${revision}`;
        if (now - Date.parse(ended_at) > NEWS_MS || isOpen(fn.app_id, key)) return [];
        const news = `had its canary, revision ${revision}, withdrawn: ${reason}. Revision ${baseline} serves all calls.`;
        return { ...problemOf(view, fn, news, { revision, baseline }), key };
      }),
    end: () => '',
  };
}
