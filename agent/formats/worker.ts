import { HotfnError } from '../../common';
import type { Channel, Format } from './format';
import { portFormat } from './port';

const refusal = (): HotfnError =>
  new HotfnError('invalid', 'the function is a worker, and takes no calls');

const NO_CHANNEL: Channel = {
  cooldownMs: 0,
  send: (_call, _sink, outcome) => outcome.settle(refusal()),
  close() {},
};

/** A program that takes no calls. Where it has a port for its health check, that speaks plain HTTP. */
export const workerFormat: Format = {
  ...portFormat,
  io: 'none',
  callsPerContainer: 'none',
  check() {
    throw refusal();
  },
  open: (sandbox, ...rest) =>
    sandbox.endpoint ? portFormat.open(sandbox, ...rest) : Promise.resolve(NO_CHANNEL),
};
