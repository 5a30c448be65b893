import { createContext, Script } from 'node:vm';
import type { Jq as Program, JqResult } from 'jq-wasm';
import { isObject } from '../faaslang/types';
import { formatSize } from '../model/limits';
import { type Reads, readsOf, select } from './jq-reads';
import { WORKFLOW_LIMITS } from './limits';

export class ExpressionError extends Error {
  override name = 'ExpressionError';
}

export class ExpressionTimeout extends ExpressionError {
  constructor() {
    super(`ran for longer than the limit of ${WORKFLOW_LIMITS.expressionMs / 1000} s`);
  }
}

const CACHED_EXPRESSIONS = 5000;
const MESSAGE_LENGTH = 500;
/** `.a.b`, `$item.id`, `.list[0]` or `.list[$index]`. */
const PLAIN_PATH = /^(?:\$([A-Za-z_]\w*)|\.(?=\[|$)|(?=\.))((?:\.[A-Za-z_]\w*|\[\$?\w+\])*)$/;

const guard = { script: new Script('work()'), context: createContext({}) };

/** Runs synchronous work, and ends it if it takes longer than `ms`. */
export function withinTimeLimit<Result>(work: () => Result, ms: number): Result {
  guard.context.work = work;
  try {
    return guard.script.runInContext(guard.context, { timeout: ms }) as Result;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ERR_SCRIPT_EXECUTION_TIMEOUT') throw error;
    throw new ExpressionTimeout();
  } finally {
    guard.context.work = undefined;
  }
}

/**
 * jq, compiled to WebAssembly: it has no files, environment or network of the process, and 256 MB of
 * memory. It holds the thread that it runs on.
 */
export class Jq {
  readonly #reads = new Map<string, Reads>();
  #program: Promise<Program> | undefined;

  /** An expression does this if it must, but then out of its own time. */
  load(): Promise<Program> {
    return (this.#program ??= import('jq-wasm').then(({ loadJq }) => loadJq()));
  }

  /** Why the expression does not compile with these variables, if it does not. Nothing is run. */
  async problem(source: string, variables: string[]): Promise<string | undefined> {
    const reads = this.#readsOf(source);
    if (!reads.isBalanced) return 'its brackets or quotes do not match';
    const bound = variables.filter((name) => reads.variables.has(name));
    try {
      await this.#run(
        `${binding(bound)} | empty | (${source}\n)`,
        [],
        WORKFLOW_LIMITS.expressionMs,
      );
      return undefined;
    } catch (error) {
      if (error instanceof ExpressionError) return error.message;
      throw error;
    }
  }

  /** The expression's one result, or null if it has none. `variable` is asked only for those it names. */
  async evaluate(
    source: string,
    input: unknown,
    variable: (name: string) => unknown,
    limitMs: number,
  ): Promise<unknown> {
    const reads = this.#readsOf(source);
    const variables = new Map<string, unknown>();
    for (const name of reads.variables.keys()) {
      if (name !== 'ENV' && name !== '__loc__') variables.set(name, variable(name) ?? null);
    }
    const found = followPath(source, input, variables);
    if (found !== undefined) return found;

    const values = [...variables].map(([name, value]) =>
      select(value, reads.variables.get(name) ?? true),
    );
    const program = `${binding([...variables.keys()])} | .[0] | [limit(2; (${source}\n))]`;
    const printed = await this.#run(program, [select(input, reads.input), ...values], limitMs);
    if (printed.length > WORKFLOW_LIMITS.valueBytes) {
      const limit = formatSize(WORKFLOW_LIMITS.valueBytes);
      throw new ExpressionError(`its result is over the limit of ${limit}`);
    }
    const results = JSON.parse(printed || '[]') as unknown[];
    if (results.length < 2) return results[0] ?? null;
    throw new ExpressionError('it gave several results; put it in [ ] to make a list of them');
  }

  async #run(program: string, input: unknown, limitMs: number): Promise<string> {
    const jq = await this.load();
    const json = JSON.stringify(input);
    let result: JqResult;
    try {
      result = withinTimeLimit(() => jq.raw(json, program, ['-c']), limitMs);
    } catch (error) {
      // It was stopped halfway, so its memory cannot be trusted.
      this.#program = undefined;
      throw error instanceof ExpressionError ? error : new ExpressionError('it ran out of memory');
    }
    if (result.exitCode === 0) return result.stdout;
    const [, message = result.stderr] = /^jq: error.*?: (.*)/m.exec(result.stderr) ?? [];
    // Positions would be those in the program around the expression.
    throw new ExpressionError(message.replace(/ at <top-level>.*/, '').slice(0, MESSAGE_LENGTH));
  }

  #readsOf(source: string): Reads {
    let reads = this.#reads.get(source);
    if (reads) return reads;
    if (this.#reads.size >= CACHED_EXPRESSIONS) this.#reads.clear();
    this.#reads.set(source, (reads = readsOf(source)));
    return reads;
  }
}

/** Binds the variables to the input's second and later items. */
function binding(names: string[]): string {
  return ['.', ...names.map((name, at) => `.[${at + 1}] as $${name}`)].join(' | ');
}

/** Most expressions only pick a member, which needs no jq. Gives `undefined` for any other case. */
function followPath(source: string, input: unknown, variables: Map<string, unknown>): unknown {
  const [isPath, root, steps = ''] = PLAIN_PATH.exec(source) ?? [];
  if (!isPath) return undefined;
  let value = root ? variables.get(root) : input;
  for (const [, field, name, digits] of steps.matchAll(/\.(\w+)|\[\$(\w+)\]|\[(\w+)\]/g)) {
    const key = field ?? (name ? variables.get(name) : Number(digits));
    if (typeof key === 'string' && isObject(value)) {
      value = Object.hasOwn(value, key) ? value[key] : null;
    } else if (Number.isInteger(key) && Array.isArray(value)) {
      value = (value as unknown[]).at(key as number) ?? null;
    } else return undefined;
  }
  return value;
}
