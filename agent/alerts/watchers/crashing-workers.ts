import type { WorkerStatus } from '../../../common';
import type { View } from '../../catalog/view';
import { labelOf, problemOf, quote, type Watcher } from '../watcher';

/** `status` gives the instances of all agents, by function. */
export function crashingWorkers(
  view: View,
  status: () => Promise<Map<string, WorkerStatus>>,
): Watcher {
  let workers = new Map<string, WorkerStatus>();
  return {
    type: 'hotfn.worker.crashing',
    endType: 'hotfn.worker.recovered',
    quietMs: 30_000,
    async look({ fns }) {
      const hasWorker = fns.some((fn) => view.revisionOf(fn).spec.format === 'worker');
      workers = hasWorker ? await status() : new Map<string, WorkerStatus>();
      return fns.flatMap((fn) => {
        const instance = workers.get(fn.id)?.instances.find(({ state }) => state === 'crashing');
        if (!instance) return [];
        const { restarts, last_failure: { reason = '', output = [] } = {} } = instance;
        const last = output.at(-1);
        const news = `keeps crashing: ${quote(reason)}.${last ? ` Its last output was ${quote(last)}` : ''}`;
        return problemOf(view, fn, news, { restarts });
      });
    },
    end(incident) {
      const { wanted = 0, instances = [] } = workers.get(incident.key) ?? {};
      if (wanted === 0) return `${labelOf(view, incident)} no longer runs as a worker.`;
      const isUp =
        instances.length >= wanted && instances.every(({ state }) => state === 'running');
      return isUp ? `${labelOf(view, incident)} is running again.` : undefined;
    },
  };
}
