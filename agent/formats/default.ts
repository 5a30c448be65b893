import { finished } from 'node:stream/promises';
import {
  canonicalName,
  Chunks,
  type Config,
  type Dispatch,
  formatSize,
  FramingError,
  groupHeaders,
  HotfnError,
  LIMITS,
  type ReplySink,
} from '../../common';
import type { Sandbox } from '../drivers/driver';
import { concatInTurns } from '../offload/buffers';
import { type Channel, ChannelClosed, type Format, type Outcome } from './format';

function environment({ id, deadline, async, serviceToken, request }: Dispatch): Config {
  const env: Config = {
    FN_CALL_ID: id,
    FN_DEADLINE: deadline,
    FN_METHOD: request.method,
    FN_REQUEST_URL: request.url,
    FN_TYPE: async ? 'async' : 'sync',
  };
  if (request.route) env.FN_PATH = request.route;
  if (serviceToken) env.FN_SERVICE_TOKEN = serviceToken;
  // Always behind a prefix: with a bare name a caller could set LD_PRELOAD.
  for (const [name, values] of Object.entries(groupHeaders(request.headers, canonicalName))) {
    env[`FN_HEADER_${name}`] = values.join(', ');
    env[`FN_HEADER_${name.toUpperCase().replaceAll('-', '_')}`] = values.join(', ');
  }
  for (const [name, value] of new URLSearchParams(request.params)) env[`FN_PARAM_${name}`] = value;
  return env;
}

/** Holds the output until the exit, because only the exit code says whether it is an answer. */
class OneCallChannel implements Channel {
  readonly cooldownMs = 0;
  readonly #sandbox: Sandbox;
  #fail: ((error: Error) => void) | undefined;

  constructor(sandbox: Sandbox) {
    this.#sandbox = sandbox;
  }

  send(call: Dispatch, sink: ReplySink, outcome: Outcome): void {
    this.#exchange(call, sink).then(
      () => outcome.settle(),
      (error: Error) => outcome.settle(error),
    );
  }

  async #exchange({ request, allowance }: Dispatch, sink: ReplySink): Promise<void> {
    const { stdin, stdout, exited } = this.#sandbox;
    const chunks = new Chunks();
    await new Promise<void>((resolve, reject) => {
      this.#fail = reject;
      stdout.on('data', (chunk: Buffer) => {
        try {
          if (chunks.size + chunk.length > LIMITS.bufferedBodyBytes) {
            throw new FramingError(`it is over ${formatSize(LIMITS.bufferedBodyBytes)}`);
          }
          allowance.hold(chunk.length);
          chunks.push(chunk);
        } catch (error) {
          stdout.pause();
          reject(error);
        }
      });
      Promise.all([exited, finished(stdout)]).then(
        ([{ code }]) => (code === 0 ? resolve() : reject(new ChannelClosed())),
        () => reject(new ChannelClosed()),
      );
      stdin?.end(request.body);
    });
    sink.whole({ status: 200, headers: [] }, await concatInTurns(chunks.parts()));
  }

  close(error: Error): void {
    this.#fail?.(error);
  }
}

export const defaultFormat: Format = {
  io: 'stdin',
  repliesOnStdout: true,
  callsPerContainer: 'one',
  buffered: true,
  check({ params }) {
    if (params?.includes('%00')) {
      throw new HotfnError('invalid', 'the default format cannot carry a NUL in a path parameter');
    }
  },
  environment,
  open: (sandbox) => Promise.resolve(new OneCallChannel(sandbox)),
};
