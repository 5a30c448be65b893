import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { type DocumentProblem, Jq, WorkflowCheck } from '../../common/workflows';
import { CliError } from '../errors';
import { type KeyPath, YamlFile } from './yaml-file';

/** The keys of func.yml that say how code is built or run. */
const FOR_CODE = [
  'handler',
  'entrypoint',
  'cmd',
  'build_image',
  'run_image',
  'format',
  'integration',
  'port',
  'service_account',
  'retries',
  'headers',
];
const MAX_PROBLEMS = 10;
const jq = new Jq();

/** A workflow's document, and the file that it is written in. */
export class WorkflowFile {
  readonly document: Record<string, unknown>;
  readonly #yaml: YamlFile;
  readonly #root: KeyPath;
  readonly #check: WorkflowCheck;
  #problems: Promise<DocumentProblem[]> | undefined;

  constructor(yaml: YamlFile, root: KeyPath, document: unknown, secrets: string[] | undefined) {
    this.#yaml = yaml;
    this.#root = root;
    this.#check = new WorkflowCheck(document, secrets);
    this.#refuse(this.#check.problems);
    this.document = document as Record<string, unknown>;
  }

  /** The functions that it calls, each with a way to say where. */
  get calls(): { name: string; describe: (message: string) => string }[] {
    return this.#check.calls.map(({ name, path }) => ({
      name,
      describe: (message) => this.#describe({ path, message }),
    }));
  }

  /** The rest is checked as it is read. This needs jq, which takes a while to load. */
  async checkExpressions(): Promise<void> {
    this.#refuse(await (this.#problems ??= this.#check.withExpressions(jq)));
  }

  #refuse(problems: DocumentProblem[]): void {
    const lines = problems.slice(0, MAX_PROBLEMS).map((problem) => this.#describe(problem));
    if (lines.length > 0) throw new CliError(lines.join('\n'));
  }

  #describe({ path, message }: DocumentProblem): string {
    return this.#yaml.describe([...this.#root, ...path], message);
  }
}

interface Keys {
  [key: string]: unknown;
  runtime?: string;
  workflow?: unknown;
  secrets?: string[];
  build: string[];
}

/** The workflow of a func.yml that has one, written in it or in a file that it names. */
export function loadWorkflow(dir: string, yaml: YamlFile, keys: Keys): WorkflowFile | undefined {
  const { runtime, workflow, secrets } = keys;
  const refuse = (key: string, message: string): never => {
    throw new CliError(yaml.describe([key], message));
  };
  if (runtime !== 'workflow') {
    if (keys.keep_events) refuse('keep_events', 'needs `runtime: workflow`');
    return workflow === undefined ? undefined : refuse('workflow', 'needs `runtime: workflow`');
  }
  if (workflow === undefined)
    refuse('runtime', 'needs the key `workflow`: the document, or the name of its file');
  const misplaced = FOR_CODE.find((key) => keys[key]);
  if (keys.build.length > 0) refuse('build', 'does not apply to a workflow');
  if (misplaced) {
    const hint =
      misplaced === 'retries' ? '. Give it to the functions that it calls, or use `try`' : '';
    refuse(misplaced, `does not apply to a workflow${hint}`);
  }
  if (typeof workflow !== 'string') return new WorkflowFile(yaml, ['workflow'], workflow, secrets);
  const path = join(dir, workflow);
  if (!existsSync(path)) refuse('workflow', `there is no file ${path}`);
  const file = new YamlFile(path);
  return new WorkflowFile(file, [], file.typed, secrets);
}
