import { type Dispatch, HotfnError, timestamp } from '../../common';
import { Collector } from '../formats/collector';
import { awaitOutcome, type Channel } from '../formats/format';

/** Whether a server answers `HEAD /` in time, with any status. It closes the channel. */
export async function answersRequest(channel: Channel, timeoutMs: number): Promise<boolean> {
  const call: Dispatch = {
    id: '',
    request: { gateway: true, method: 'HEAD', url: '/', headers: [], body: Buffer.alloc(0) },
    deadline: timestamp(Date.now() + timeoutMs),
    async: false,
    serviceToken: undefined,
    allowance: { hold() {} },
  };
  const close = (): void => channel.close(new HotfnError('cancelled', 'the probe has ended'));
  const timer = setTimeout(close, timeoutMs);
  try {
    await awaitOutcome((outcome) => channel.send(call, new Collector(0, call.allowance), outcome));
    return true;
  } catch {
    return false;
  } finally {
    clearTimeout(timer);
    close();
  }
}
