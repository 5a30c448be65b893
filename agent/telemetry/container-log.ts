import type { Readable } from 'node:stream';
import { formatSize, isId, LIMITS, type LogLine, type Target } from '../../common';
import type { FunctionLogs } from './function-logs';

/**
 * A line `MARKER=<call id>` says whose the following lines are, and with no id that they are no
 * call's. No function prints it by chance. It never changes, because containers outlive agents.
 */
export const MARKER = 'call-7f3c9a41e6d2';

const QUOTE_LENGTH = 200;
/** A server's supervisor, such as gunicorn's, may print a long trace of its own after the one that matters. */
const TAIL_LINES = 200;
const TAIL_LINE_LENGTH = 500;
/** What a line costs besides its text, so that a flood of short ones is bounded too. */
const LINE_OVERHEAD = 100;
/** A flood is read in pauses, which slows the function down and not the agent. */
const FLOOD_PAUSE_MS = 10;
/** Between calls, a line that has no end is logged once it has been silent this long. */
const UNENDED_LINE_MS = 150;
/** A line is cut only past this, so that a secret across the cut is still seen whole. */
const HELD_LENGTH = LIMITS.logLineBytes + LIMITS.variableBytes;

// Output takes a longer way than the reply does. Without markers a line goes to the latest call,
// so a container that prints gets a short cooldown, to let a call's lines arrive before the next begins.
const FIRST_CALLS = 3;
const COOLDOWN_MS = 4;
const STILL_PRINTING_MS = 1000;
/**
 * A marker holds this long after its call. What a child process or a dying runtime prints has no
 * marker of its own, and would otherwise go to whichever call last printed one.
 */
const MARKER_MS = 1000;

const READ_ONLY = /EROFS|read-only file system|readonly database|unable to open database file/i;
const READ_ONLY_HINT =
  'a container’s files are read-only, except for /tmp. In func.yml, list a folder under `writable` for scratch files, or under `volumes` for data that must last';

/** Splits a container's output into lines, and gives each to its call. */
export class ContainerLog {
  /** Set when the container is given a function. A spare's output is only kept in the tail. */
  target: Target | undefined;
  /** How many calls have printed without a marker. */
  unmarkedCalls = 0;
  /** Is given each line as it is logged. */
  onLine: ((line: string) => void) | undefined;
  readonly #logs: FunctionLogs;
  readonly #tail: string[] = [];
  /** The last marker on each stream. */
  readonly #marks: { call?: string; until: number }[] = [];
  /** The latest call. */
  #call: string | undefined;
  /** The calls in flight. A Set that changes with every call would fill the old generation with its tables. */
  readonly #running: (string | undefined)[] = [];
  readonly #freePlaces: number[] = [];
  #calls = 0;
  #lastUnmarked: { call: string; time: number } | undefined;
  #hasMarkers = false;
  #hasHinted = false;
  #allowance = LIMITS.logBurstBytes;
  #refilledAt = Date.now();
  #warnedAt = 0;

  constructor(logs: FunctionLogs) {
    this.#logs = logs;
  }

  get tail(): string[] {
    return this.#hasHinted ? [...this.#tail, `hotfn: ${READ_ONLY_HINT}`] : [...this.#tail];
  }

  get cooldownMs(): number {
    if (this.#hasMarkers || (this.target?.revision.spec.concurrency ?? 1) > 1) return 0;
    if (this.#calls <= FIRST_CALLS) return COOLDOWN_MS;
    const last = this.#lastUnmarked;
    return last && Date.now() - last.time < STILL_PRINTING_MS ? COOLDOWN_MS : 0;
  }

  get #inFlight(): number {
    return this.#running.length - this.#freePlaces.length;
  }

  /** Lets through, in one burst, what the engine kept while no agent was reading. */
  expectBacklog(): void {
    this.#allowance += 4 * LIMITS.keptOutputBytes;
  }

  /** Resolves once the lines so far have been stored, or have failed to be. */
  flush(): Promise<void> {
    return this.#logs.flush();
  }

  /** Gives the call a place, with which it leaves. */
  enter(callId: string): number {
    const place = this.#freePlaces.pop() ?? this.#running.length;
    this.#call = this.#running[place] = callId;
    this.#calls++;
    return place;
  }

  leave(place: number): void {
    const callId = this.#running[place];
    this.#running[place] = undefined;
    this.#freePlaces.push(place);
    for (const mark of this.#marks) {
      if (mark.call === callId) mark.until = Date.now() + MARKER_MS;
    }
  }

  /** Adds a line of the agent's own, which may quote the start of some output. */
  note(text: string, output?: string, callId = this.#likelyCall()): void {
    if (!this.target) return;
    // Redacted before it is cut, or part of a secret could be left.
    const quote = output && JSON.stringify(this.target.redact(output).slice(0, QUOTE_LENGTH));
    this.#logs.write(this.target, callId, 'agent', quote ? `${text}: ${quote}` : text);
  }

  follow(name: LogLine['stream'], stream: Readable): void {
    let partial = '';
    const mark = { call: undefined as string | undefined, until: 0 };
    this.#marks.push(mark);
    const take = (line: string): void => {
      const id = line.startsWith(MARKER) ? line.slice(MARKER.length + 1).trim() : undefined;
      if (id === '' || isId(id ?? '')) {
        this.#hasMarkers = true;
        mark.call = id || undefined;
        mark.until = !id || this.#running.includes(id) ? Infinity : Date.now() + MARKER_MS;
      } else if (line !== '') {
        this.#write(name, Date.now() < mark.until ? mark : undefined, line);
      }
    };
    const takeUnended = (): void => {
      take(partial);
      partial = '';
    };
    const silence: NodeJS.Timeout = setTimeout(() => {
      if (partial !== '' && this.#inFlight > 0) silence.refresh();
      else takeUnended();
    }, UNENDED_LINE_MS).unref();
    stream.setEncoding('utf8').on('error', () => {});
    stream.on('close', takeUnended);
    stream.on('data', (text: string) => {
      if (!this.#hasAllowance()) {
        partial = '';
        stream.pause();
        setTimeout(() => stream.resume(), FLOOD_PAUSE_MS);
        return;
      }
      const lines = text.split('\n');
      lines[0] = partial.length < HELD_LENGTH ? partial + lines[0] : partial;
      partial = lines.pop() ?? '';
      if (partial !== '') silence.refresh();
      for (const line of lines) {
        if ((this.#allowance -= LINE_OVERHEAD) <= 0) break;
        take(line.replace(/\r$/, ''));
      }
      this.#allowance -= text.length;
      this.#hasAllowance();
    });
  }

  /** Whose a line with no marker is. Among several calls, that cannot be told. */
  #likelyCall(): string | undefined {
    return this.#inFlight > 1 ? undefined : (this.#running.find(Boolean) ?? this.#call);
  }

  #write(stream: LogLine['stream'], mark: { call?: string } | undefined, text: string): void {
    const redacted = this.target?.redact(text) ?? text;
    const isLong = redacted.length > LIMITS.logLineBytes;
    const line = isLong ? `${redacted.slice(0, LIMITS.logLineBytes)}…` : redacted;
    if (this.#tail.push(line.slice(0, TAIL_LINE_LENGTH)) > TAIL_LINES) this.#tail.shift();
    const call = mark ? mark.call : this.#likelyCall();
    if (!mark && call) {
      if (call !== this.#lastUnmarked?.call) this.unmarkedCalls++;
      this.#lastUnmarked = { call, time: Date.now() };
    }
    if (this.target) this.#logs.write(this.target, call, stream, line);
    this.onLine?.(line);
    if (this.#hasHinted || !READ_ONLY.test(line)) return;
    this.#hasHinted = true;
    this.note(READ_ONLY_HINT, undefined, call);
    this.onLine?.(`hotfn: ${READ_ONLY_HINT}`);
  }

  #hasAllowance(): boolean {
    const now = Date.now();
    if (this.#allowance <= 0 && now - this.#warnedAt > 10_000) {
      this.#warnedAt = now;
      this.note(`output over ${formatSize(LIMITS.logBytesPerSecond)} a second is being dropped`);
    }
    // In whole seconds: a trickle would let a flood through line by line, and never pause it.
    const seconds = Math.floor((now - this.#refilledAt) / 1000);
    this.#refilledAt += seconds * 1000;
    const earned = seconds * LIMITS.logBytesPerSecond;
    if (this.#allowance < LIMITS.logBurstBytes)
      this.#allowance = Math.min(LIMITS.logBurstBytes, this.#allowance + earned);
    return this.#allowance > 0;
  }
}
