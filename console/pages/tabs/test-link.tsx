import { useMay } from '../../data/agent';
import type { FunctionStatus } from '../../data/types';
import { fnPath } from '../../router';

/** A worker takes no calls, and only the agent may call a webhook of alerts. */
export function useMayTest(fn: FunctionStatus | undefined): boolean {
  return useMay('call') && !fn?.worker && !fn?.webhook;
}

export function TestLink({ fn }: { fn: FunctionStatus }) {
  return useMayTest(fn) ? <a href={fnPath(fn, 'test')}>Send a test call</a> : null;
}
