import { withQuery } from './api';
import { usePolled } from './polling';
import type { App, Page, Status } from './types';

/** An app and the status of its functions. When `isRead`, a missing `app` does not exist. */
export function useApp(name: string) {
  const apps = usePolled<Page<App>>(withQuery('/v2/apps', { name }), 5000);
  const app = apps.data?.items[0];
  const status = usePolled<Status>(app && `/v2/status?app_id=${app.id}`);
  return {
    app,
    functions: status.data?.functions ?? [],
    isRead: apps.data !== undefined && (!app || status.data !== undefined),
    problem: apps.problem ?? status.problem,
  };
}
