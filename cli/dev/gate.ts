import type { IncomingMessage, RequestListener } from 'node:http';

/** The agent's own routes, by which a reload itself is made. */
const MANAGEMENT = /^\/(v2|version|healthz|readyz|metrics)([/?]|$)/;
const MAX_WAITING = 10_000;

/** On a trigger's domain, every path is the function's. */
const isManagement = ({ url = '', headers }: IncomingMessage): boolean =>
  MANAGEMENT.test(url) && !/\.localhost(:\d+)?$/i.test(headers.host ?? '');

/** Holds calls while functions are reloaded, so that a call after a save meets the new code. */
export class Gate {
  #waiting: Set<() => void> | undefined = new Set();

  close(): void {
    this.#waiting ??= new Set();
  }

  open(): void {
    const waiting = this.#waiting ?? [];
    this.#waiting = undefined;
    for (const proceed of waiting) proceed();
  }

  readonly intercept =
    (listener: RequestListener): RequestListener =>
    (req, res) => {
      const waiting = this.#waiting;
      if (!waiting || isManagement(req)) return listener(req, res);
      if (waiting.size >= MAX_WAITING) {
        res.writeHead(503, { 'Retry-After': '1' }).end();
        return;
      }
      const proceed = (): void => listener(req, res);
      waiting.add(proceed);
      res.once('close', () => waiting.delete(proceed));
    };
}
