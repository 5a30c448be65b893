import type { z } from 'zod';
import { isObject } from '../faaslang/types';
import { formatSize } from '../model/limits';
import { causeOf, plainMessage } from '../schemas/parse';
import { expressionsOf, type Written } from './expressions';
import type { Jq } from './jq';
import { readsOf } from './jq-reads';
import { WORKFLOW_LIMITS } from './limits';
import { type DocumentPath, FLOW_DIRECTIVES, kindOf, reusable } from './outline';
import {
  type Authentication,
  httpArguments,
  type Task,
  TASK_SCHEMAS,
  type TaskKind,
  type Workflow,
  workflowSchema,
} from './schema';

export interface DocumentProblem {
  path: DocumentPath;
  message: string;
}

const GIVEN_VARIABLES = [
  'context',
  'input',
  'output',
  'secrets',
  'authorization',
  'task',
  'workflow',
  'runtime',
];
const OTHER_PROTOCOLS = {
  grpc: 'gRPC',
  asyncapi: 'AsyncAPI',
  openapi: 'OpenAPI',
  a2a: 'A2A',
  mcp: 'MCP',
};

/** Finds what is wrong with a document, and what it refers to. */
export class WorkflowCheck {
  /** All but those that take jq to find. */
  readonly problems: DocumentProblem[] = [];
  /** The functions of its app that it calls. */
  readonly calls: { path: DocumentPath; name: string }[] = [];
  readonly #expressions: (Written & { variables?: string[] })[] = [];
  /** What lies under `use` may be given any variable that the document has. */
  readonly #allVariables = new Set<string>();
  #use: NonNullable<Workflow['use']> = {};
  #secrets: string[] = [];

  /** `secrets` are those that the function has besides the document's own. */
  constructor(document: unknown, secrets: string[] = []) {
    const { documentBytes } = WORKFLOW_LIMITS;
    if (Buffer.byteLength(JSON.stringify(document) ?? '') > documentBytes) {
      this.#refuse([], `must be at most ${formatSize(documentBytes)}`);
      return;
    }
    const workflow = this.#parse(workflowSchema, document, []);
    if (!workflow) return;
    this.#use = workflow.use ?? {};
    this.#secrets = [...secrets, ...(this.#use.secrets ?? [])];
    const { input, output, timeout, use: { functions = {}, ...shared } = {} } = workflow;
    this.#task({ do: workflow.do, input, output, timeout }, [], [], [], 0);
    for (const [name, task] of Object.entries(functions)) {
      this.#task(task, ['use', 'functions', name], [], undefined, 0);
    }
    this.#note(expressionsOf(shared, ['use']), undefined);
    for (const [name, policy] of Object.entries(shared.authentications ?? {})) {
      const path = ['use', 'authentications', name];
      if (policy.use) this.#refuse([...path, 'use'], 'must not name another policy');
      else this.#authentication(policy, path);
    }
  }

  /** Every problem, with the expressions that do not compile. */
  async withExpressions(jq: Jq): Promise<DocumentProblem[]> {
    const problems = [...this.problems];
    for (const { path, source, variables = this.#allVariables } of this.#expressions) {
      const problem = await jq.problem(source, [...GIVEN_VARIABLES, ...variables]);
      if (problem) problems.push({ path, message: `is not a valid jq expression: ${problem}` });
    }
    return problems;
  }

  #list(items: unknown[], path: DocumentPath, scope: Scope, depth: number, apart = false): void {
    const names = items.flatMap((item) => (isObject(item) ? Object.keys(item) : []));
    for (const [index, item] of items.entries()) {
      const [first, second] = isObject(item) ? Object.entries(item) : [];
      if (!first || second) {
        const fix = 'must be one name with its task indented below it, as in "- name: { set: … }"';
        this.#refuse([...path, index], fix);
        continue;
      }
      const at = [...path, index, first[0]];
      this.#task(first[1], at, apart ? [] : names, scope, depth + 1);
    }
  }

  /** `targets` are the names that its `then` may have. */
  #task(raw: unknown, path: DocumentPath, targets: string[], scope: Scope, depth: number): void {
    if (depth >= WORKFLOW_LIMITS.depth) {
      return this.#refuse(path, `lies more than ${WORKFLOW_LIMITS.depth} tasks deep`);
    }
    if (/\p{Cc}/u.test(String(path.at(-1)))) {
      return this.#refuse(path, 'a task’s name must not hold a control character');
    }
    if (isObject(raw) && 'run' in raw) {
      const fix = 'Deploy the code or the workflow as a function, and write `call: ITS-NAME`';
      return this.#refuse([...path, 'run'], `hotfn does not run \`run\` tasks. ${fix}`);
    }
    const kind = isObject(raw) ? kindOf(raw) : undefined;
    if (!kind)
      return this.#refuse(path, `must have one of ${Object.keys(TASK_SCHEMAS).join(', ')}`);
    const task = this.#parse<Task>(TASK_SCHEMAS[kind], raw, path);
    if (!task) return;

    const at = (...keys: DocumentPath): DocumentPath => [...path, ...keys];
    const inner = (...names: string[]): Scope => {
      for (const name of names) this.#allVariables.add(name);
      return scope && [...scope, ...names];
    };
    let own = scope;
    this.#target(task.then, at('then'), targets);
    this.#reference('timeouts', task.timeout, at('timeout'));
    if (task.metadata?.concurrency && kind !== 'for') {
      this.#refuse(at('metadata', 'concurrency'), 'applies only to a `for` task');
    }
    if (is('call', task)) this.#call(task, path);
    else if (is('raise', task)) this.#reference('errors', task.raise.error, at('raise', 'error'));
    else if (is('for', task)) {
      own = inner(task.for.each ?? 'item', task.for.at ?? 'index');
      this.#list(task.do, at('do'), own, depth);
    } else if (is('do', task)) this.#list(task.do, at('do'), scope, depth);
    else if (is('fork', task)) {
      this.#list(task.fork.branches, at('fork', 'branches'), scope, depth, true);
    } else if (is('listen', task) && task.foreach) {
      const { item = 'item', at: index = 'index' } = task.foreach;
      this.#list(task.foreach.do, at('foreach', 'do'), inner(item, index), depth);
    } else if (is('try', task)) {
      own = inner(task.catch.as ?? 'error');
      this.#list(task.try, at('try'), scope, depth);
      this.#list(task.catch.do ?? [], at('catch', 'do'), own, depth);
      this.#reference('retries', task.catch.retry, at('catch', 'retry'));
    } else if (is('switch', task)) {
      for (const [index, cases] of task.switch.entries()) {
        for (const [name, { then }] of Object.entries(cases)) {
          this.#target(then, at('switch', index, name, 'then'), targets);
        }
      }
    }
    for (const written of expressionsOf(task, path)) {
      const key = written.path[path.length];
      this.#note([written], key === 'while' || key === 'catch' ? own : scope);
    }
  }

  #call({ call: name, with: given }: Task<'call'>, path: DocumentPath): void {
    if (reusable(this.#use.functions, name)) return;
    const protocol = reusable(OTHER_PROTOCOLS, name);
    if (protocol) this.#refuse([...path, 'call'], `hotfn does not run ${protocol} calls`);
    else if (/\/|:.*@/.test(name)) {
      this.#refuse([...path, 'call'], 'hotfn does not run functions from a catalog or a URL');
    } else if (name !== 'http') this.calls.push({ path: [...path, 'call'], name });
    else {
      const { endpoint } = this.#parse(httpArguments, given, [...path, 'with']) ?? {};
      if (typeof endpoint !== 'object' || !endpoint.authentication) return;
      this.#authentication(endpoint.authentication, [
        ...path,
        'with',
        'endpoint',
        'authentication',
      ]);
    }
  }

  #authentication(policy: Authentication, path: DocumentPath): void {
    this.#reference('authentications', policy.use, [...path, 'use']);
    for (const scheme of ['basic', 'bearer'] as const) {
      const given = policy[scheme];
      if (given && 'use' in given) this.#secret(given.use, [...path, scheme, 'use']);
    }
  }

  #note(expressions: Written[], variables: Scope): void {
    for (const written of expressions) {
      this.#expressions.push({ ...written, variables });
      const secrets = readsOf(written.source).variables.get('secrets');
      if (secrets instanceof Map)
        for (const name of secrets.keys()) this.#secret(name, written.path);
    }
  }

  #secret(name: string, path: DocumentPath): void {
    if (this.#secrets.includes(name)) return;
    this.#refuse(path, `the secret ${name} must be listed in \`use.secrets\``);
  }

  #target(name: string | undefined, path: DocumentPath, targets: string[]): void {
    if (name === undefined || FLOW_DIRECTIVES.includes(name)) return;
    const count = targets.filter((one) => one === name).length;
    if (count > 1) this.#refuse(path, `several tasks of this list are named ${name}`);
    if (count > 0) return;
    const known = [...targets, ...FLOW_DIRECTIVES].join(', ');
    this.#refuse(path, `this list has no task named ${name}; it must be one of ${known}`);
  }

  #reference(
    section: 'authentications' | 'errors' | 'retries' | 'timeouts',
    name: unknown,
    path: DocumentPath,
  ): void {
    if (typeof name !== 'string' || reusable<unknown>(this.#use[section], name)) return;
    const hint = section === 'timeouts' ? '; a duration goes under `after`' : '';
    this.#refuse(path, `\`use.${section}\` has no ${name}${hint}`);
  }

  #parse<Output>(
    schema: z.ZodType<Output>,
    value: unknown,
    path: DocumentPath,
  ): Output | undefined {
    const result = schema.safeParse(value, { error: plainMessage });
    for (const issue of result.error?.issues ?? []) this.problems.push(...explain(issue, path));
    return result.data;
  }

  #refuse(path: DocumentPath, message: string): void {
    this.problems.push({ path, message });
  }
}

/** The variables of the loops and catches around a task; unknown for a reusable one. */
type Scope = string[] | undefined;

function is<Kind extends TaskKind>(kind: Kind, task: Task): task is Task & Task<Kind> {
  return kindOf(task) === kind;
}

function explain(issue: z.core.$ZodIssue, within: DocumentPath): DocumentProblem[] {
  const path = [...within, ...(issue.path as DocumentPath)];
  if (issue.code === 'unrecognized_keys') {
    return issue.keys.map((key) => ({ path: [...path, key], message: 'is not a key here' }));
  }
  if (issue.code !== 'invalid_union') return [{ path, message: causeOf(issue) }];
  // Of the forms that the value may have, the likeliest is one of its own type.
  const ofItsType = issue.errors.find(
    ([first]) => first && (first.code !== 'invalid_type' || first.path.length > 0),
  );
  return (ofItsType ?? issue.errors.at(-1) ?? []).flatMap((one) => explain(one, path));
}
