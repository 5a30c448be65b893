import type { EventFilter, EventFilters, TaskNode } from '../../../common/workflows';

/** An empty `any` takes every event. */
function filtersIn({ one, any, all }: EventFilters): EventFilter[] {
  const filters = one ? [one] : (all ?? any ?? []);
  return filters.length > 0 ? filters : [{ with: {} }];
}

/** What a task listens for. `filters` has its `own` filters, and then those of its `until`. */
export function strategyOf({ task }: TaskNode<'listen'>) {
  const { to } = task.listen;
  const until = to.any && to.until;
  const own = filtersIn(to);
  return {
    to,
    until,
    own,
    filters: [...own, ...(typeof until === 'object' ? filtersIn(until) : [])],
  };
}
