import {
  type Call,
  encodeReply,
  findHeader,
  reportFailure,
  type Responder,
  serve,
  withWholeBody,
} from '../../fdk/src/internal';
import { warmUp } from './warm-up';

export interface Runtime {
  /** Loads the function in the working folder, or returns undefined if the environment names none. */
  fromFolder(): Responder | Promise<Responder> | undefined;
  /** Loads code that the agent sent. */
  fromCode(code: Buffer, handler: string): Responder;
  /** Runs what `fromCode` and a first call will, so that a spare has compiled it already. */
  warmUp?(call: Call): unknown;
}

/**
 * Serves the function in the working folder. With none, the host is a spare: its first request has
 * `Fn-Intent: load` and holds a line of JSON, `{handler, env}`, and then the code.
 */
export function runHost(runtime: Runtime): void {
  start(runtime).catch((error: unknown) => {
    reportFailure(error);
    process.exit(1);
  });
}

/** How an ingress wants the body read. A trigger's headers are the client's, and say nothing. */
export function intentOf(call: Call): string | undefined {
  return call.url === '' ? findHeader(call.headers, 'fn-intent') : undefined;
}

async function start(runtime: Runtime): Promise<void> {
  let loaded = await runtime.fromFolder();
  let blank = !loaded;
  if (blank) await warmUp((call) => runtime.warmUp?.(call));

  const load = withWholeBody((call, body) => {
    if (!blank || intentOf(call) !== 'load') {
      throw new Error('no function is loaded: name one with "handler" in func.yml');
    }
    // Code that fails to load has run all the same, so no other code may follow it.
    blank = false;
    const lineEnd = body.indexOf('\n');
    const { handler, env } = JSON.parse(body.toString('utf8', 0, lineEnd)) as {
      handler: string;
      env: Record<string, string>;
    };
    Object.assign(process.env, env);
    loaded = runtime.fromCode(body.subarray(lineEnd + 1), handler);
    return encodeReply(undefined);
  });
  serve((call) => (loaded ?? load)(call));
}
