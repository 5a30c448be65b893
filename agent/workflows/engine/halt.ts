import { isSameErrorType, standardProblem } from '../../../common/workflows';
import { AttemptTimeout, recover, recoveryOf } from './catch';
import { Fault } from './fault';
import type { Run } from './run';
import type { Frame } from './state';

const TIMEOUT = standardProblem('timeout', '').type;

/** Takes a frame's fault to the nearest `try` that catches it, or else halts the run. */
export async function raise(run: Run, frame: Frame, first: Fault): Promise<void> {
  const path = run.pathOf(frame);
  let fault = first;
  fault.problem.instance ??= frame.task || '/';
  for (const [depth, outer] of path.entries()) {
    if (fault.isFatal) break;
    if (depth === 0 && !(fault instanceof AttemptTimeout)) continue;
    try {
      run.allowTime();
      const error = fault.whole;
      const recovery = await recoveryOf(run, outer, error);
      if (!recovery) continue;
      for (const inner of path.slice(0, depth)) run.close(inner, 'failed', { error });
      run.logCaught(error);
      return recover(run, outer, recovery, error);
    } catch (thrown) {
      if (!(thrown instanceof Fault)) throw thrown;
      fault = thrown;
      fault.problem.instance ??= outer.task;
    }
  }
  halt(run, 'failed', fault, path);
}

/** Ends the run and keeps its frames. `failed` are those that the fault went through. */
export function halt(
  run: Run,
  status: 'failed' | 'cancelled',
  fault: Fault,
  failed: Frame[] = [],
): void {
  // A function that is at work when another step faults may finish, so that a retry need not repeat it.
  const mayFinish =
    failed.length > 0 && !fault.isFatal && !isSameErrorType(fault.problem.type, TIMEOUT);
  for (const frame of run.frames.values()) {
    const { call } = frame;
    if (call && (!mayFinish || call.kind === 'workflow' || run.calls.has(call.id)))
      run.cancelCall(frame);
    if (call?.status === 'sent') call.status = 'interrupted';
    if (failed.includes(frame)) run.note(frame, 'failed', { error: fault.whole });
    else run.note(frame, 'cancelled');
  }
  if (failed[0]) failed[0].attempts++;
  run.state.isHalted = true;
  run.agenda.clear();

  const problem = run.shown(fault.problem);

  run.ending = {
    status,
    statusCode: problem.status >= 400 && problem.status <= 599 ? problem.status : 500,
    body: Buffer.from(JSON.stringify(problem)),
    detail: run.shown(fault.whole).detail,
    error: run.describe(fault.whole),
    isResumable: run.frames.size > 0,
  };
}

/** Goes on from where the run halted, with timeouts and retries counted afresh. */
export function resume(run: Run): void {
  const now = run.now();
  run.state.isHalted = undefined;
  for (const frame of run.frames.values()) {
    if (frame.timeoutMs !== undefined) frame.deadline = now + frame.timeoutMs;
    if (run.nodeOf(frame).kind === 'try') {
      frame.retries = { count: 0, since: now };
      frame.wakeAt = undefined;
    }
    run.agenda.add(frame.id);
  }
}
