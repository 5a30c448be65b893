import { type Polled, usePolled } from './polling';
import type { FunctionStatus, Page, Trigger } from './types';

export function useTriggers({ id, app_id }: FunctionStatus): Polled<Page<Trigger>> {
  return usePolled(`/v2/triggers?app_id=${app_id}&fn_id=${id}&per_page=100`, 10_000);
}
