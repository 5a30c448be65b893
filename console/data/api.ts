import { parseExactly } from '../../common/util/exact-json';
import { Cell } from './cell';

const KEY_ITEM = 'hotfn-key';

/** What keeps every request from being answered. */
export interface Outage {
  cause: 'wrong_key' | 'agent_unavailable' | 'agent_silent' | 'console_stopped';
  message: string;
}

export const outage = new Cell<Outage | undefined>(undefined);
/** Counts the changes made from this page, each of which has everything read again. */
export const changes = new Cell(0);

export class RequestError extends Error {
  /** The cause of an outage, or else the `code` in the answer. */
  readonly code: string | undefined;
  /** The shell explains an outage, so a page need not. */
  readonly isOutage: boolean;

  constructor(message: string, code?: string, isOutage = false) {
    super(message);
    this.code = code;
    this.isOutage = isOutage;
  }
}

/** Has the page read all that it shows again. */
export function refresh(): void {
  changes.set(changes.value + 1);
}

/** Moves the key from the address into this origin's storage, so that an address is safe to share. */
export function takeKey(): void {
  const take = (): void => {
    const key = new URLSearchParams(location.hash.slice(1)).get('key');
    if (!key) return;
    localStorage.setItem(KEY_ITEM, key);
    history.replaceState(null, '', location.pathname + location.search);
    refresh();
  };
  take();
  addEventListener('hashchange', take);
}

export type Query = Record<string, string | number | undefined>;

export function withQuery(path: string, query: Query): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== '');
  const search = new URLSearchParams(given.map(([name, value]) => [name, String(value)]));
  return given.length > 0 ? `${path}?${search.toString()}` : path;
}

function report(cause: Outage['cause'], message: string): never {
  outage.set({ cause, message });
  throw new RequestError(message, cause, true);
}

export async function request<Result>(
  method: string,
  path: string,
  { body, signal }: { body?: object; signal?: AbortSignal } = {},
): Promise<Result> {
  const headers = {
    Authorization: `Bearer ${encodeURIComponent(localStorage.getItem(KEY_ITEM) ?? '')}`,
    'Content-Type': 'application/json',
  };
  let response: Response;
  try {
    response = await fetch(`/api${path}`, { method, headers, signal, body: JSON.stringify(body) });
  } catch {
    signal?.throwIfAborted();
    report('console_stopped', 'hotfn console is not running');
  }
  const answer: unknown = await response
    .text()
    .then(parseExactly)
    .catch(() => {
      signal?.throwIfAborted();
      report('agent_unavailable', 'its answer was cut short, or is not JSON');
    });
  const { code, message = `status ${response.status}` } = answer as Record<string, string>;
  if (!response.ok && (code === 'wrong_key' || code === 'agent_unavailable')) report(code, message);
  // The CLI answers the others by itself.
  if (path.startsWith('/v2/') && outage.value) outage.set(undefined);
  if (!response.ok) throw new RequestError(message, code);
  return answer as Result;
}

export async function change<Result>(
  method: string,
  path: string,
  body: object = {},
): Promise<Result> {
  // One that fails may still have been made, or have failed because the page was out of date.
  return request<Result>(method, path, { body }).finally(refresh);
}
