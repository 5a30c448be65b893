import { request, RequestError } from './api';
import { Cell } from './cell';
import type { TestAnswer, Trigger } from './types';

/** The fields of the form. */
export interface Draft {
  /** Empty for a direct invocation. */
  triggerId: string;
  method: string;
  host: string;
  path: string;
  headers: string;
  body: string;
  queue: boolean;
}

export interface Attempt {
  /** Present while the answer is awaited. */
  stopWaiting?: () => void;
  answer?: TestAnswer;
  failure?: { title: string; message: string };
}

const NOT_SENT = 'The call was not sent';
const NO_ANSWER = 'No answer came; it may have run';

const testers = new Map<string, Tester>();

/** A function's test call. It outlives its tab, so that the request and the answer are there on return. */
export function testerOf(fnId: string): Tester {
  const tester = testers.get(fnId) ?? new Tester(fnId);
  testers.set(fnId, tester);
  return tester;
}

/** It is kept in memory only, because a request's headers often hold credentials. */
export class Tester {
  readonly draft = new Cell<Draft | undefined>(undefined);
  readonly attempt = new Cell<Attempt>({});
  readonly #fnId: string;

  constructor(fnId: string) {
    this.#fnId = fnId;
  }

  /** Does nothing while an earlier call awaits its answer. */
  async send(draft: Draft): Promise<void> {
    if (this.attempt.value.stopWaiting) return;
    const waiting = new AbortController();
    const { signal } = waiting;
    this.attempt.set({ stopWaiting: () => waiting.abort() });
    try {
      const body = { fn_id: this.#fnId, ...callOf(draft) };
      const answer = await request<TestAnswer>('POST', '/test-call', { body, signal });
      this.attempt.set({ answer });
    } catch (error) {
      const message = signal.aborted ? 'You stopped waiting for it.' : (error as Error).message;
      const title = signal.aborted || mayHaveRun(error) ? NO_ANSWER : NOT_SENT;
      this.attempt.set({ failure: { title, message } });
    }
  }
}

/** The CLI tells the two apart, unless it has gone itself. */
function mayHaveRun(error: unknown): boolean {
  return (
    error instanceof RequestError && ['no_answer', 'console_stopped'].includes(error.code ?? '')
  );
}

/** The fields that follow from the choice of a route. */
export function routeFields(
  trigger?: Trigger,
): Pick<Draft, 'triggerId' | 'method' | 'host' | 'path'> {
  const { id = '', host = '', source = '' } = trigger ?? {};
  return {
    triggerId: id,
    method: trigger?.methods?.[0] ?? (source.endsWith('*') ? 'GET' : 'POST'),
    host: host.replace('*', 'www'),
    path: source.replace(/\*$/, ''),
  };
}

export function hasBody({ triggerId, method }: Draft): boolean {
  return !triggerId || !['GET', 'HEAD'].includes(method);
}

function callOf(draft: Draft): object {
  const { triggerId, method, host, path, headers, body, queue } = draft;
  return {
    http: triggerId ? { method, host: host || undefined, path } : undefined,
    headers: parseHeaders(headers),
    body: hasBody(draft) ? body : '',
    queue: queue && !triggerId,
  };
}

function parseHeaders(text: string): [string, string][] {
  return text
    .split('\n')
    .filter((line) => line.trim())
    .map((line) => {
      const at = line.indexOf(':');
      if (at < 1) throw new Error(`A header must be "Name: value", and this is not: ${line}`);
      return [line.slice(0, at).trim(), line.slice(at + 1).trim()];
    });
}
