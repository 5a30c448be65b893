import { isUtf8 } from 'node:buffer';
import { newId, tryJson } from '../../../common';
import { pointerTo, type Problem, type TaskNode, WORKFLOW_LIMITS } from '../../../common/workflows';
import type { CallOutcome } from '../store/run-rows';
import { Fault } from './fault';
import { httpRequest, readHttpReply } from './http';
import { startList } from './lists';
import type { Run } from './run';
import type { Frame, FrameCall } from './state';
import type { Step } from './step';
import { tooLarge } from './values';

/** How long a step waits before it looks again for room in a full queue. */
const FULL_QUEUE_MS = 1000;
const QUOTED_BYTES = 500;

export async function advanceCall(step: Step<'call'>): Promise<void> {
  const { run, frame, node } = step;
  if (run.childCount(frame) > 0 || (frame.call && frame.call.status !== 'ended')) return;
  const name = node.task.call;
  const own = run.program.tasks.get(pointerTo(['use', 'functions', name]));
  if (own) return callOwn(step, own);
  if (name === 'http') {
    if (waitsForRoom(run, frame, run.input.isQueueFull)) return;
    const request = await httpRequest(step);
    const shown = { method: request.method, uri: run.redact(request.uri) };
    frame.values.sent = run.values.put(shown);
    return send(run, frame, 'http', `${shown.method} ${shown.uri}`, run.values.encode(request));
  }

  const callee = run.input.callees.find((one) => one.name === name);
  if (!callee) throw Fault.of('configuration', `the app has no function ${name}`, 500);
  if (callee.isWorkflow && frame.breadth > WORKFLOW_LIMITS.breadth) {
    const limit = `the limit of ${WORKFLOW_LIMITS.breadth} runs at once`;
    throw Fault.overLimit(`the workflows that call each other here could pass ${limit}`);
  }
  if (waitsForRoom(run, frame, callee.isFull)) return;
  const body = await bodyOf(step);
  const json = run.values.encode(body);
  if (node.task.with !== undefined) frame.values.sent = run.values.put(body, json);
  send(run, frame, callee.isWorkflow ? 'workflow' : 'function', name, json);
  run.values.noteCall(frame.values.sent ?? step.input, (frame.call as FrameCall).id);
}

function waitsForRoom(run: Run, frame: Frame, isFull: boolean): boolean {
  frame.wakeAt = isFull ? run.now() + FULL_QUEUE_MS : undefined;
  return isFull;
}

function bodyOf({ run, node, scope, input }: Step<'call'>): Promise<unknown> {
  const value = run.values.get(input);
  return node.task.with === undefined ? Promise.resolve(value) : scope.fill(node.task.with, value);
}

/** Runs a task from `use.functions`. */
async function callOwn(step: Step<'call'>, own: TaskNode): Promise<void> {
  const { run, frame } = step;
  if (run.pathOf(frame).length > WORKFLOW_LIMITS.depth) {
    throw Fault.overLimit(`tasks lie more than the limit of ${WORKFLOW_LIMITS.depth} deep`);
  }
  frame.values.sent = run.values.put(await bodyOf(step));
  startList(run, frame, [own], frame.values.sent);
}

function send(run: Run, frame: Frame, kind: FrameCall['kind'], name: string, json: string): void {
  const isRepeat = frame.call !== undefined;
  const id = frame.call?.id ?? newId(run.now());
  frame.call = { id, kind, status: 'sent' };
  run.calls.set(id, { id, kind, name, body: Buffer.from(json), breadth: frame.breadth, isRepeat });
}

/** Gives the step its call's result, or throws its fault. */
export function receiveOutcome(run: Run, frame: Frame, outcome: CallOutcome, body: Buffer): void {
  const call = frame.call as FrameCall;
  const { task } = run.nodeOf(frame) as TaskNode<'call'>;
  const isSuccess = outcome.status === 'success' && (outcome.status_code ?? 200) < 400;
  const isSentAgain = call.status === 'interrupted' && !isSuccess;
  call.status = 'ended';
  // A workflow's retries are the times that it was resumed, which this run has counted itself.
  frame.attempts += (outcome.workflow ? 0 : outcome.retry_count) + Number(isSentAgain);
  run.agenda.add(frame.id);
  if (isSentAgain) return;
  if (outcome.isTooLarge) throw tooLarge(`the reply of ${task.call}`);
  if (!isSuccess) throw faultOf(task.call, call, outcome, body);
  const value = readBody(body);
  frame.values.result = run.values.put(call.kind === 'http' ? readHttpReply(value) : value);
  if (call.kind !== 'http') run.values.noteCall(frame.values.result, call.id);
}

/** JSON is its value, other text is a string, and anything else is a string in base64. */
export function readBody(body: Buffer): unknown {
  if (body.length === 0) return null;
  const value = tryJson(body);
  return value === undefined ? body.toString(isUtf8(body) ? 'utf8' : 'base64') : value;
}

function faultOf(name: string, call: FrameCall, outcome: CallOutcome, body: Buffer): Fault {
  const { status, status_code: code = 0, error, error_code } = outcome;
  const what = call.kind === 'http' ? 'the HTTP call' : `the function ${name}`;
  if (status === 'cancelled') return Fault.of('runtime', `the call of ${name} was cancelled`);
  if (status === 'timeout') return Fault.of('timeout', `${what} timed out`, undefined, error);
  if (outcome.workflow && body.length > 0) {
    const problem = { ...(tryJson(body) as Problem), instance: undefined };
    return new Fault(problem, outcome.detail);
  }
  if (error_code === 'chain_too_deep') {
    return Fault.overLimit(`${what} was not run: calls lie too deep; is this a cycle?`);
  }
  if (body.length === 0 && code < 400)
    return Fault.of('communication', `${what} failed`, 500, error);
  const detail = `${what} answered with status ${code}`;
  const said = body.length > 0 ? `${detail}: ${body.toString('utf8', 0, QUOTED_BYTES)}` : error;
  return Fault.of('communication', detail, code >= 400 ? code : 500, said);
}
