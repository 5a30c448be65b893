import { type Dispatch, HotfnError, type ReplySink } from '../../common';
import type { Sandbox } from '../drivers/driver';
import { defaultFormat } from './default';
import { type Channel, ChannelClosed, type Format, type Outcome } from './format';

/** The body goes to the job's stdin, and its exit code is all of its reply. */
class JobChannel implements Channel {
  readonly cooldownMs = 0;
  readonly #sandbox: Sandbox;
  #end: ((error?: Error) => void) | undefined;

  constructor(sandbox: Sandbox) {
    this.#sandbox = sandbox;
  }

  send({ request, onClientGone }: Dispatch, sink: ReplySink, outcome: Outcome): void {
    const { stdin, exited } = this.#sandbox;
    const stopWatching = onClientGone?.(() =>
      this.close(new HotfnError('cancelled', 'the call was cancelled')),
    );
    this.#end = (error) => {
      this.#end = undefined;
      stopWatching?.();
      if (!error) sink.whole({ status: 200, headers: [] }, Buffer.alloc(0));
      outcome.settle(error);
    };
    void exited.then(({ code }) => this.#end?.(code === 0 ? undefined : new ChannelClosed()));
    // A job that was adopted has had its input already, and has no stdin.
    stdin?.end(request.body);
  }

  close(error: Error): void {
    this.#end?.(error);
  }
}

/** A command that runs to its end for each call, and is told of that call as the default format is. */
export const jobFormat: Format = {
  ...defaultFormat,
  repliesOnStdout: false,
  open: (sandbox) => Promise.resolve(new JobChannel(sandbox)),
};
