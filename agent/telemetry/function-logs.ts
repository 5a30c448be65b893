import type { Logger } from 'winston';
import type { LogLine, Target } from '../../common';
import type { LogFilter, LogPage, LogStore } from './store/logs';
import { WriteBehind } from '../database/write-behind';
import { Syslog } from './syslog';
import type { Clock } from '../system/clock';

/** Takes functions' log lines to the store, the agent's own log and the app's syslog server. */
export class FunctionLogs {
  /** The functions that have logged since retention last looked. */
  readonly written = new Set<string>();
  readonly #onLine: ((target: Target, line: LogLine) => void) | undefined;
  readonly #clock: Clock;
  readonly #store: LogStore;
  readonly #log: Logger;
  readonly #pending: WriteBehind<LogLine>;
  readonly #syslog = new Syslog();

  constructor(
    store: LogStore,
    log: Logger,
    clock: Clock,
    onLine?: (target: Target, line: LogLine) => void,
  ) {
    this.#clock = clock;
    this.#onLine = onLine;
    this.#store = store;
    this.#log = log;
    this.#pending = new WriteBehind('log lines', (lines) => store.append(lines), log);
  }

  get dropped(): number {
    return this.#pending.dropped;
  }

  /** `line` is already redacted. */
  write(target: Target, callId: string | undefined, stream: LogLine['stream'], line: string): void {
    const { app, fn } = target;
    const entry = {
      fn_id: fn.id,
      call_id: callId ?? null,
      time: this.#clock.now(),
      stream,
      // PostgreSQL's text cannot hold a NUL.
      line: line.replaceAll('\0', '\ufffd'),
    };
    this.written.add(fn.id);
    this.#pending.add(entry, line.length);
    this.#log.info(line, { fn: `${app.name}/${fn.name}`, call: callId, stream });
    this.#onLine?.(target, entry);
    if (app.syslog_url) this.#syslog.send(app.syslog_url, target, entry);
  }

  async read(fnIds: string[], filter: LogFilter): Promise<LogPage> {
    await this.flush();
    return this.#store.read(fnIds, filter);
  }

  flush(): Promise<void> {
    return this.#pending.flush();
  }

  async close(): Promise<void> {
    await this.flush();
    this.#syslog.close();
  }
}
