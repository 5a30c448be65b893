import { HotfnError } from '../../common';
import type { Format } from './format';
import { portFormat } from './port';

/** A program that takes no calls. Where it has a port for its health check, that speaks plain HTTP. */
export const workerFormat: Format = {
  ...portFormat,
  io: 'none',
  callsPerContainer: 'none',
  check() {
    throw new HotfnError('invalid', 'the function is a worker, and takes no calls');
  },
};
