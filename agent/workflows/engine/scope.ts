import { Validator } from '@cfworker/json-schema';
import { isObject, messageOf, tryJson, VERSION } from '../../../common';
import {
  bareExpression,
  DURATION_FORMS,
  durationMs,
  ExpressionError,
  expressionIn,
  ExpressionTimeout,
  Jq,
  withinTimeLimit,
} from '../../../common/workflows';
import { type Authorization, authorizationOf } from './authorization';
import { Fault } from './fault';
import type { Run } from './run';
import { missingSecret, missingSecretIn, withSecretChecks } from './secrets';
import type { Frame, ValueId } from './state';

export const jq = new Jq();

/** Evaluates a task's expressions, with the variables that it can see. */
export class Scope {
  readonly #run: Run;
  readonly #frame: Frame;
  readonly #extra: Map<string, unknown>;
  #authorization: Authorization | undefined;

  constructor(run: Run, frame: Frame, extra: Record<string, unknown> = {}) {
    this.#run = run;
    this.#frame = frame;
    this.#extra = new Map(Object.entries(extra));
  }

  /** For a key whose string is an expression with or without `${ }`. */
  async evaluate(source: string, input: unknown): Promise<unknown> {
    const expression = bareExpression(source);
    if (expression.includes('$authorization') && !this.#extra.has('authorization')) {
      this.#authorization ??= await this.authorization();
    }
    const checked = withSecretChecks(expression, this.#run.input.secrets);
    const variable = (name: string): unknown => this.#variable(name);
    try {
      return await this.#run.budget.spendAsync((ms) => jq.evaluate(checked, input, variable, ms));
    } catch (error) {
      throw this.#asFault(error, `the expression \`${expression.slice(0, 200)}\``);
    }
  }

  async holds(source: string, input: unknown): Promise<boolean> {
    const result = await this.evaluate(source, input);
    return result !== false && result !== null;
  }

  /** Replaces each `${ }` string inside a value by its result. */
  async fill(template: unknown, input: unknown): Promise<unknown> {
    if (typeof template === 'string') {
      return expressionIn(template) === undefined ? template : this.evaluate(template, input);
    }
    if (typeof template !== 'object' || template === null) return template;
    const entries: [string, unknown][] = [];
    for (const [key, member] of Object.entries(template)) {
      entries.push([key, await this.fill(member, input)]);
    }
    return Array.isArray(template) ? entries.map(([, item]) => item) : Object.fromEntries(entries);
  }

  /** Applies a `from` or an `as`. */
  async transform(how: unknown, id: ValueId): Promise<ValueId> {
    if (how === undefined) return id;
    const { values } = this.#run;
    const input = values.get(id);
    const output = await (typeof how === 'string'
      ? this.evaluate(how, input)
      : this.fill(how, input));
    return output === input ? id : values.put(output);
  }

  async duration(written: unknown, input: ValueId): Promise<number> {
    const isComputed = expressionIn(written) !== undefined;
    const ms = durationMs(
      isComputed ? await this.fill(written, this.#run.values.get(input)) : written,
    );
    if (ms === undefined) throw Fault.of('expression', `a duration ${DURATION_FORMS}`);
    return ms;
  }

  /** Without an `id` it checks `{}`, which is the context until a task exports one. */
  validate(what: string, schema: { document: object } | undefined, id?: ValueId): void {
    if (!schema) return;
    const value = id === undefined ? {} : this.#run.values.get(id);
    const check = (): { instanceLocation: string; error: string } | undefined => {
      try {
        return new Validator(schema.document, '2020-12').validate(value).errors.at(-1);
      } catch (error) {
        throw Fault.of('configuration', `the schema of the ${what} is wrong: ${messageOf(error)}`);
      }
    };
    let problem: ReturnType<typeof check>;
    try {
      problem = this.#run.budget.spend((ms) => withinTimeLimit(check, ms));
    } catch (error) {
      throw this.#asFault(error, `the schema of the ${what}`);
    }
    if (!problem) return;
    const where = problem.instanceLocation.slice(1);
    const detail = `the ${what} does not match its schema${where && ` at ${where}`}`;
    throw Fault.of('validation', `${detail}: ${problem.error}`);
  }

  /** It is resolved whenever it is needed, so that the run's frames do not store it. */
  async authorization(): Promise<Authorization | undefined> {
    const run = this.#run;
    const { input } = this.#frame.values;
    if (input === undefined) return undefined;
    // The expressions inside an authentication cannot see its own result.
    const scope = new Scope(run, this.#frame, { authorization: null });
    return authorizationOf(run.program.workflow, run.nodeOf(this.#frame), {
      secret: (name) => this.#secret(name),
      fill: (template) => scope.fill(template, run.values.get(input)),
    });
  }

  /** A secret that holds a JSON object is that object. Any other is text. */
  #secret(name: string): unknown {
    const { secrets } = this.#run.input;
    if (!Object.hasOwn(secrets, name)) throw missingSecret(name);
    const text = secrets[name] as string;
    const parsed = tryJson(Buffer.from(text));
    return isObject(parsed) ? parsed : text;
  }

  #asFault(error: unknown, what: string): unknown {
    if (!(error instanceof ExpressionError)) return error;
    if (!(error instanceof ExpressionTimeout)) {
      const missing = missingSecretIn(error);
      if (missing) return missing;
      // jq quotes the values that it met.
      return Fault.of(
        'expression',
        `${what} failed`,
        undefined,
        `${what} failed: ${error.message}`,
      );
    }
    if (this.#run.isOnQuickThread) return error;
    return Object.assign(Fault.of('expression', `${what} ${error.message}`), { isFatal: true });
  }

  #variable(name: string): unknown {
    if (this.#extra.has(name)) return this.#extra.get(name);
    const run = this.#run;
    const { values } = run;
    const path = run.pathOf(this.#frame);
    for (const [at, frame] of path.entries()) {
      const index = path[at - 1]?.index;
      if (index === undefined) continue;
      const node = run.nodeOf(frame);
      if (node.kind === 'for') {
        const { each = 'item', at: position = 'index' } = node.task.for;
        if (name === each) return (values.get(frame.values.items as ValueId) as unknown[])[index];
        if (name === position) return index;
      } else if (node.kind === 'listen') {
        const { item = 'item', at: position = 'index' } = node.task.foreach ?? {};
        if (name === item) return values.get(frame.listening?.events[index] as ValueId);
        if (name === position) return index;
      } else if (node.kind === 'try' && frame.isHandling) {
        if (name === (node.task.catch.as ?? 'error'))
          return values.get(frame.values.error as ValueId);
      }
    }
    return this.#given(name, path.at(-1) as Frame);
  }

  #given(name: string, root: Frame): unknown {
    const { values, state, input, program } = this.#run;
    const { raw, input: own = raw, result } = this.#frame.values;
    switch (name) {
      case 'context':
        return state.context === undefined ? {} : values.get(state.context);
      case 'input':
        return values.get(own);
      case 'output':
        return result === undefined ? null : values.get(result);
      case 'secrets':
        return Object.fromEntries(
          Object.keys(input.secrets).map((key) => [key, this.#secret(key)]),
        );
      case 'authorization':
        return this.#authorization;
      case 'task': {
        const node = this.#run.nodeOf(this.#frame);
        return {
          name: node.name,
          reference: node.pointer,
          definition: node.task,
          input: values.get(raw),
          output: result === undefined ? null : values.get(result),
          startedAt: describeTime(this.#frame.startedAt),
        };
      }
      case 'workflow':
        return {
          id: input.runId,
          definition: program.workflow,
          input: values.get(root.values.raw),
          startedAt: describeTime(input.startedAt),
        };
      case 'runtime':
        return { name: 'hotfn', version: VERSION, metadata: {} };
      default:
        return null;
    }
  }
}

function describeTime(milliseconds: number): object {
  const epoch = { seconds: Math.floor(milliseconds / 1000), milliseconds };
  return { iso8601: new Date(milliseconds).toISOString(), epoch };
}
