import type { Loaded } from '../shared/host';

export function serveService(): Loaded {
  return () => {
    throw new Error('a FaaSlang service is called through /s/');
  };
}
