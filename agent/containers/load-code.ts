import { type Config, HotfnError, LIMITS, type ContainerSpec } from '../../common';
import { concatInTurns } from '../offload/buffers';
import { Collector } from '../formats/collector';
import type { Container } from './container';
import { awaitOutcome } from '../formats/format';

/** The `Fn-Intent` of the one request that gives a blank runtime its function. */
export const LOAD_INTENT = 'load';

/** Gives a blank runtime container the code that it serves for the rest of its life. */
export async function loadCode(
  container: Container,
  spec: ContainerSpec,
  env: Config,
  code: Buffer,
): Promise<void> {
  const { handler, init_timeout } = spec;
  container.spec = spec;
  const settings = Buffer.from(`${JSON.stringify({ handler, env })}\n`);
  const body = await concatInTurns([settings, code]);
  const request = {
    gateway: false,
    method: 'POST',
    url: '',
    headers: ['Fn-Intent', LOAD_INTENT],
    body,
  };
  const deadline = new Date(Date.now() + init_timeout * 1000).toISOString();
  const allowance = { hold() {} };
  try {
    const call = { id: '', request, deadline, async: false, serviceToken: undefined, allowance };
    const sink = new Collector(LIMITS.smallBodyBytes, allowance);
    await awaitOutcome((outcome) => container.calls.run(call, sink, init_timeout, outcome));
  } catch (thrown) {
    const { code: cause, message, details } = HotfnError.from(thrown);
    const { failure } = details;
    const withLog = { ...details, log: container.log.tail };
    if (cause === 'timeout') {
      const late = `the code did not finish loading within ${init_timeout} s (init_timeout)`;
      throw new HotfnError('start_timeout', late, withLog);
    }
    if (cause !== 'function_error' && cause !== 'crashed') throw thrown;
    const reason = failure ? `${failure.errorType}: ${failure.errorMessage}` : message;
    throw new HotfnError('start_failed', `the code failed to load: ${reason}`, withLog);
  }
}
