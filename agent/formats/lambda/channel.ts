import type { IncomingMessage, ServerResponse } from 'node:http';
import { type Dispatch, HotfnError, type ReplySink } from '../../../common';
import { type Channel, ChannelClosed, type ChannelEvents, type Outcome } from '../format';
import { Answer, readError } from './answer';
import { refuse, type RuntimeRequests } from './runtime-api';

/**
 * How long a call's answer is still awaited after a request that is out of turn. A runtime may ask
 * for its next call on one connection just before it answers on another.
 */
const GRACE_MS = 500;

/** The call that the channel has. */
interface Turn {
  readonly call: Dispatch;
  readonly sink: ReplySink;
  readonly outcome: Outcome;
  isDelivered: boolean;
  answer: Answer | undefined;
  /** What the runtime has done out of turn. It fails the call, unless the answer comes in time. */
  fault: { reason: string; timer: NodeJS.Timeout } | undefined;
}

/** Hands calls to a runtime as it asks for them, and holds it to the order of the protocol. */
export class LambdaChannel implements Channel, RuntimeRequests {
  readonly cooldownMs = 0;
  /** Resolves at the runtime's first `next`, or with the error that it reports in place of that. */
  readonly started: Promise<HotfnError | undefined>;
  readonly #events: ChannelEvents;
  #onStarted: ((error?: HotfnError) => void) | undefined;
  /** The runtime's `next` request, while no call has come for it. */
  #waiting: ServerResponse | undefined;
  #turn: Turn | undefined;
  #lastId: string | undefined;
  #closedBy: Error | undefined;

  constructor(events: ChannelEvents) {
    this.#events = events;
    this.started = new Promise((resolve) => (this.#onStarted = resolve));
  }

  get waitsForClient(): boolean {
    return this.#turn?.answer?.waitsForClient ?? false;
  }

  send(call: Dispatch, sink: ReplySink, outcome: Outcome): void {
    if (this.#closedBy) return outcome.settle(this.#closedBy);
    this.#turn = { call, sink, outcome, isDelivered: false, answer: undefined, fault: undefined };
    this.#deliver();
  }

  /** The runtime's `next` is left unanswered, so that it has nothing to complain of as it stops. */
  close(error: Error): void {
    this.#closedBy ??= error;
    this.#fail(error);
  }

  /** The sandbox has exited. A call that it had not asked for can go to another. */
  onExit(): void {
    const { isDelivered = false, fault } = this.#turn ?? {};
    this.#closedBy ??= new ChannelClosed(true);
    this.#fail(fault ? protocolError(fault.reason) : new ChannelClosed(!isDelivered));
  }

  onNext(res: ServerResponse): void {
    if (this.#waiting) return this.#refuseState(res, 'it asked for two calls at once');
    this.#endStart();
    this.#waiting = res;
    res.once('close', () => this.#waiting === res && (this.#waiting = undefined));
    if (!this.#turn?.isDelivered) this.#deliver();
    else this.#awaitAnswer('it asked for the next call before it had answered this one');
  }

  onAnswer(
    kind: 'response' | 'error',
    id: string,
    req: IncomingMessage,
    res: ServerResponse,
  ): void {
    const turn = this.#turn;
    if (id !== this.#lastId) {
      const reason = 'it answered with an id that is not its call’s';
      refuse(res, 400, 'InvalidRequestID', reason);
      return this.#replace(reason);
    }
    if (!turn?.isDelivered || turn.answer)
      return this.#refuseState(res, 'it answered a call that had already ended');
    clearTimeout(turn.fault?.timer);
    turn.fault = undefined;
    const { sink, call } = turn;
    turn.answer = new Answer(req, res, { sink, allowance: call.allowance, settle: this.#settle });
    turn.answer.read(kind);
  }

  onInitError(req: IncomingMessage, res: ServerResponse): void {
    if (this.#onStarted) readError(req, res, (error) => this.#endStart(error));
    else this.#refuseState(res, 'it sent init/error after it had started');
  }

  onNotHttp(): void {
    this.#replace('it sent a request that is not HTTP');
  }

  #endStart(error?: HotfnError): void {
    this.#onStarted?.(error);
    this.#onStarted = undefined;
  }

  #deliver(): void {
    const turn = this.#turn;
    const res = this.#waiting;
    if (!turn || !res) return;
    const { id, deadline, serviceToken, request } = turn.call;
    const body = request.body as Buffer;
    this.#waiting = undefined;
    this.#lastId = id;
    turn.isDelivered = true;
    const headers = [...request.headers, 'Content-Length', String(body.length)];
    headers.push('Lambda-Runtime-Aws-Request-Id', id);
    headers.push('Lambda-Runtime-Deadline-Ms', String(Date.parse(deadline)));
    if (serviceToken) headers.push('Fn-Service-Token', serviceToken);
    res.writeHead(200, headers).end(body);
  }

  #refuseState(res: ServerResponse, reason: string): void {
    refuse(res, 403, 'InvalidStateTransition', reason);
    this.#replace(reason);
  }

  /** The runtime has broken the protocol, and gets no further call. */
  #replace(reason: string): void {
    if (this.#onStarted) return this.#endStart(protocolError(reason));
    this.#events.onUnusable(protocolError(reason).message);
    this.#closedBy ??= new ChannelClosed(true);
    if (this.#turn?.isDelivered) this.#awaitAnswer(reason);
    else this.#fail(new ChannelClosed(true));
  }

  #awaitAnswer(reason: string): void {
    const turn = this.#turn as Turn;
    if (turn.answer || turn.fault) return;
    turn.fault = { reason, timer: setTimeout(() => this.close(protocolError(reason)), GRACE_MS) };
  }

  #fail(error: Error): void {
    if (this.#turn?.answer) this.#turn.answer.fail(error);
    else if (this.#turn) this.#settle(error);
  }

  readonly #settle = (error?: Error): void => {
    const { outcome, fault } = this.#turn as Turn;
    clearTimeout(fault?.timer);
    this.#turn = undefined;
    outcome.settle(error);
  };
}

function protocolError(reason: string): HotfnError {
  return new HotfnError('bad_response', `the runtime broke the Lambda Runtime API: ${reason}`);
}
