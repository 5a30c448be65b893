// Runs workflows in the interpreter alone. A test file that imports this gets a clock that only `sleep` moves.
import { parse } from 'yaml';
import { takeTurn } from '../../agent/workflows/engine/turn';
import type { StepCall, TurnOutput } from '../../agent/workflows/engine/turn-types';
import { WORKFLOW_LIMITS, WorkflowCheck } from '../../common/workflows';

let now = 1e12;
beforeAll(() => jest.spyOn(Date, 'now').mockImplementation(() => now));
afterAll(() => jest.restoreAllMocks());

/** A run whose store is in memory. It may call the function `f`. */
export class TestRun {
  last: TurnOutput;
  /** The calls that have yet to be answered. */
  readonly out: StepCall[] = [];
  readonly cancelled: string[] = [];
  readonly rows = new Map<string, Buffer>();
  isFull = false;
  readonly #json: string;
  readonly #secrets: Record<string, string>;

  constructor(text: string, secrets: Record<string, string> = {}) {
    this.#secrets = secrets;
    const written = parse(text);
    const document = Array.isArray(written) ? { do: written } : written;
    expect(new WorkflowCheck(document).problems).toEqual([]);
    this.#json = JSON.stringify(document);
  }

  get status() {
    return this.last.ending?.status ?? 'running';
  }

  get result() {
    return JSON.parse(String(this.last.ending.body));
  }

  /** Takes turns until it has to wait. */
  async turn(given: object = {}, messages = []) {
    do {
      const result = await takeTurn({
        ...{ runId: 'run', startedAt: 0, origin: { depth: 0, breadth: 1, traceHeaders: [] } },
        ...{ secrets: this.#secrets, hidden: [], fullTriggers: [], isQueueFull: false, messages },
        document: { key: this.#json, json: this.#json },
        state: this.last?.state,
        rows: [...this.rows].map(([id, json]) => ({ id, json })),
        callees: [{ name: 'f', isWorkflow: false, isFull: this.isFull }],
        expressionMs: WORKFLOW_LIMITS.expressionMs,
        ...given,
      });
      this.last = result as TurnOutput;
      for (const id of this.last.droppedRows) this.rows.delete(id);
      for (const { id, json } of this.last.addedRows) this.rows.set(id, json);
      this.out.push(...this.last.calls);
      this.cancelled.push(...this.last.cancels);
      [given, messages] = [{}, messages.slice(this.last.consumed)];
    } while (!this.last.ending && (this.last.wakeAt <= now || messages.length > 0));
    return this;
  }

  /** Ends a call: with its own body, unless it is to fail. */
  answer(at = 0, status_code = 200) {
    const [{ id, body }] = this.out.splice(at, 1);
    const status = status_code < 500 ? 'success' : 'failed';
    return this.turn({}, [
      { head: { kind: 'outcome', call_id: id, status, status_code, retry_count: 0 }, body },
    ]);
  }

  send(...events: object[]) {
    return this.turn(
      {},
      events.map((event) => ({
        head: { kind: 'event' },
        body: Buffer.from(JSON.stringify(event)),
      })),
    );
  }

  /** Moves the clock to its next timer, and says how far that was. */
  async sleep() {
    const ms = this.last.wakeAt - now;
    now += ms;
    await this.turn();
    return ms;
  }
}

export const begin = (text: string, input: unknown = {}) =>
  new TestRun(text).turn({ request: { body: Buffer.from(JSON.stringify(input)), isJson: true } });
