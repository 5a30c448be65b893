import { recordPause } from '../logic/pauses';
import { type Polled, usePolled } from './polling';
import type { Call } from './types';

export function useCall(id: string | undefined): Polled<Call> {
  return usePolled(id && `/v2/calls/${encodeURIComponent(id)}`, recordPause);
}
