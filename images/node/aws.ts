import {
  type Call,
  type Emit,
  emitAs,
  findHeader,
  type Invoke,
  invokeAs,
  LAMBDA_ARN_HEADER,
  type Responder,
  signalOf,
  whenLoopIsEmpty,
  withWholeBody,
} from '../../fdk/src/internal';
import { reply } from '../shared/bytes';
import { isStreaming, provideAwsLambda, streamReply } from './aws-stream';

type Callback = (error?: unknown, result?: unknown) => void;
type AwsHandler = (event: unknown, context: never, callback: Callback) => unknown;

const ARN = LAMBDA_ARN_HEADER.toLowerCase();

/** Sets up what a function's code may look for as it loads. */
export function prepareForAws(): void {
  process.env.LAMBDA_TASK_ROOT ??= process.cwd();
  provideAwsLambda();
}

/** Serves a handler as AWS's runtime for Node does: both its event and its result are JSON. */
export function serveAws(handler: AwsHandler): Responder {
  const env = { ...process.env };
  return withWholeBody((call, body) => {
    const event: unknown = JSON.parse(body.toString());
    if (isStreaming(handler)) {
      const context = new AwsContext(call, env, () => {});
      return streamReply(call, (stream) => handler(event, stream, context));
    }
    let stopWaiting: (() => void) | undefined;
    return new Promise((done, fail) => {
      const callback: Callback = (error, result) =>
        (error ?? null) === null ? done(result) : fail(error);
      const context = new AwsContext(call, env, callback);
      const returned = handler(event, context as never, callback);
      if (isPromise(returned)) returned.then(done, fail);
      else if (isResult(handler, returned)) done(returned);
      else stopWaiting = whenLoopIsEmpty(() => done(null));
    }).then(
      (result) => {
        stopWaiting?.();
        return reply('application/json', JSON.stringify(result) ?? 'null');
      },
      (error: unknown) => {
        stopWaiting?.();
        throw error;
      },
    );
  });
}

function isPromise(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | undefined)?.then === 'function';
}

/**
 * Whether a handler that is not async has answered by returning. One that will call back, or call
 * `context.succeed`, returns nothing, or a timer or a request by accident.
 */
function isResult({ length }: AwsHandler, returned: unknown): boolean {
  if (length === 1 || length > 2) return length === 1;
  if (typeof returned !== 'object' || returned === null) return returned !== undefined;
  return Array.isArray(returned) || Object.getPrototypeOf(returned) === Object.prototype;
}

class AwsContext {
  callbackWaitsForEmptyEventLoop = true;
  awsRequestId: string;
  invokedFunctionArn: string | undefined;
  functionName: string | undefined;
  functionVersion: string | undefined;
  memoryLimitInMB: string | undefined;
  logGroupName: string | undefined;
  logStreamName: string | undefined;
  // These are fields, so that they still work when taken out of the context or copied with it.
  getRemainingTimeInMillis: () => number;
  done: Callback;
  succeed: (result?: unknown) => void;
  fail: (error?: unknown) => void;
  readonly #call: Call;

  constructor(call: Call, env: NodeJS.ProcessEnv, callback: Callback) {
    this.awsRequestId = call.id;
    this.invokedFunctionArn = findHeader(call.headers, ARN);
    this.functionName = env.AWS_LAMBDA_FUNCTION_NAME;
    this.functionVersion = env.AWS_LAMBDA_FUNCTION_VERSION;
    this.memoryLimitInMB = env.AWS_LAMBDA_FUNCTION_MEMORY_SIZE;
    this.logGroupName = env.AWS_LAMBDA_LOG_GROUP_NAME;
    this.logStreamName = env.AWS_LAMBDA_LOG_STREAM_NAME;
    this.getRemainingTimeInMillis = () => Math.max(0, Date.parse(call.deadline) - Date.now());
    this.done = callback;
    this.succeed = (result) => callback(null, result);
    this.fail = (error) => callback(error ?? 'handled');
    this.#call = call;
  }

  // hotfn's own additions. They are getters, so a handler that logs its context shows no token.

  get token(): string | undefined {
    return this.#call.token;
  }

  get traceparent(): string | undefined {
    return findHeader(this.#call.headers, 'traceparent');
  }

  get signal(): AbortSignal {
    return signalOf(this.#call);
  }

  get invoke(): Invoke {
    return invokeAs(this.#call.token);
  }

  get emit(): Emit {
    return emitAs(this.#call.token);
  }
}
