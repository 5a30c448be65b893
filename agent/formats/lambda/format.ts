import { setTimeout as sleep } from 'node:timers/promises';
import { HotfnError } from '../../../common';
import { ChannelClosed, type Format } from '../format';
import { LambdaChannel } from './channel';
import { serveRuntimeApi } from './runtime-api';

/** How often to ask whether a runtime's time to start is over. */
const POLL_MS = 20;

/** AWS Lambda's Runtime API. Here the agent is the server, and the sandbox asks it for each call. */
export const lambdaFormat: Format = {
  io: 'runtime-api',
  callsPerContainer: 'sequential',
  buffered: true,
  async open({ runtimeConnections, exited }, events, isOver) {
    if (!runtimeConnections) throw new TypeError('the sandbox has no way to the Runtime API');
    const channel = new LambdaChannel(events);
    serveRuntimeApi(runtimeConnections, channel);
    void exited.then(() => channel.onExit());
    while (!isOver()) {
      const outcome = await Promise.race([channel.started, sleep(POLL_MS, 'waiting' as const)]);
      if (outcome === undefined) return channel;
      if (outcome !== 'waiting') throw startError(outcome);
    }
    throw new ChannelClosed(true);
  },
};

/** What the runtime reported is kept as its output, which operators see and callers do not. */
function startError({ message, details: { failure } }: HotfnError): HotfnError {
  if (!failure) return new HotfnError('start_failed', message);
  const { errorType, errorMessage, stackTrace } = failure;
  const log = [`${errorType}: ${errorMessage}`, ...stackTrace.slice(0, 20)];
  return new HotfnError('start_failed', `the runtime reported ${errorType} while starting`, {
    log,
  });
}
