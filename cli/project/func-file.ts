import { existsSync, statSync } from 'node:fs';
import { basename, isAbsolute, join, resolve } from 'node:path';
import { isProgram } from '../../common';
import { fnName } from '../../common/schemas';
import { CliError } from '../errors';
import { type HasEnvironments, readInEnvironments } from './environments';
import {
  FUNC_FILE_SHAPE,
  funcFileSchema,
  type FuncKeys as Keys,
  IMAGE_NAME,
  TEST_FILE_SHAPE,
  type TestCase,
  testFileSchema,
} from './func-schema';
import { findFiles, requireFolder } from './locate';
import { keysOfProcesses } from './processes';
import { readShaped } from './shapes';
import { loadWorkflow, type WorkflowFile } from './workflow';
import { type KeyPath, YamlFile } from './yaml-file';

/** A func.yml, with the defaults that depend on its folder and its age filled in. */
export interface FuncFile extends Omit<Keys, 'processes'>, HasEnvironments {
  /** The folder of its code: the file's own, unless `code` names another. */
  dir: string;
  yaml: YamlFile;
  name: string;
  /** The image's name before any registry and tag. In 2018, `name` could hold its owner too. */
  repository: string;
  format: NonNullable<Keys['format']>;
  /** The file names no format, and is of the time when that meant `default`. */
  assumedDefaultFormat: boolean;
  /** An existing image, which runs with no build. */
  image?: string;
  /** With `runtime: workflow`: the document, wherever it is written. */
  workflow?: Record<string, unknown>;
  workflowFile?: WorkflowFile;
  /** The functions that the file's `processes` make. The file is then no function itself. */
  processes?: FuncFile[];
  /** Its key under `processes`, if it is one of them. */
  process?: string;
}

interface LoadOptions {
  /** For a file that has no `name`; by default, its folder's. */
  defaultName?: string;
  /** Those to apply, in order, where the file has them. */
  environments?: string[];
  warn?: (line: string) => void;
}

export function loadFunction(folder: string, options: LoadOptions = {}): FuncFile {
  requireFolder(folder);
  const [path, shadowed] = findFiles(folder, 'func');
  if (!path) throw new CliError(`${resolve(folder)} has no func.yml. \`hotfn init\` writes one.`);
  const { defaultName = basename(resolve(folder)), warn = () => {} } = options;
  if (shadowed) warn(`${shadowed} is ignored, because ${path} comes first`);

  const yaml = new YamlFile(path);
  const { signing_details, environments, ...keys } = readInEnvironments(
    yaml,
    [FUNC_FILE_SHAPE, funcFileSchema],
    warn,
    options.environments,
  );
  if (signing_details && Object.values(signing_details).some(Boolean)) {
    warn(yaml.describe(['signing_details'], 'ignored: hotfn does not sign images'));
  }

  const repository = keys.name || defaultName;
  const name = repository.slice(repository.lastIndexOf('/') + 1);
  const problem = fnName.safeParse(name).error?.issues[0]?.message;
  if (problem) {
    const origin = keys.name ? '' : `is absent, and the folder's name, "${name}", `;
    throw new CliError(yaml.describe(['name'], origin + problem));
  }

  const dir = codeFolder(folder, yaml, keys);
  const workflowFile = loadWorkflow(dir, yaml, keys);
  const image = existingImage(dir, yaml, keys, warn);
  const isStatic = keys.runtime === 'static' && !existsSync(join(dir, 'Dockerfile'));
  const old =
    !workflowFile &&
    !image &&
    !isStatic &&
    !keys.processes &&
    !isProgram(keys) &&
    (keys.schema_version ?? keys.handler ?? keys.integration) === undefined;
  const withDefaults = (own: Keys): FuncFile => ({
    ...own,
    processes: undefined,
    environments,
    image,
    workflow: workflowFile?.document,
    workflowFile,
    dir,
    yaml,
    name,
    repository,
    format: own.format ?? (isStatic ? 'port' : old ? 'default' : 'http-stream'),
    assumedDefaultFormat: old && own.format === undefined,
  });
  const fn = withDefaults(keys);
  if (old && fn.triggers.length === 0) fn.path ??= `/${basename(resolve(dir))}`;
  if (!keys.processes) return checked(fn);

  if (workflowFile || isStatic || keys.integration === 'faaslang') {
    throw fileError(fn, ['processes'], 'do not apply to a workflow, a static site or a service');
  }
  const processes = keysOfProcesses(yaml, keys).map(([process, own]) =>
    checked({ ...withDefaults(own), name: `${name}-${process}`, process }),
  );
  return { ...fn, processes };
}

/** The functions that a file makes on an agent. */
export const functionsOf = (file: FuncFile): FuncFile[] => file.processes ?? [file];

/** The same file, with a change to each function that it makes. */
export function mapFunctions(file: FuncFile, change: (fn: FuncFile) => FuncFile): FuncFile {
  return file.processes ? { ...file, processes: file.processes.map(change) } : change(file);
}

/** `file:line: key: message`. A process's key is found under the process, unless it is inherited. */
export function describeKey({ yaml, process }: FuncFile, keys: KeyPath, message: string): string {
  if (process === undefined) return yaml.describe(keys, message);
  const [key = ''] = keys;
  const isInherited = yaml.has([key]) && !yaml.has(['processes', process, key]);
  return isInherited
    ? yaml.describe(keys, `in the process ${process}, ${message}`)
    : yaml.describe(['processes', process, ...keys], message);
}

export function fileError(fn: FuncFile, keys: KeyPath, message: string): CliError {
  return new CliError(describeKey(fn, keys, message));
}

function checked(fn: FuncFile): FuncFile {
  checkFormat(fn);
  checkTriggers(fn);
  return { ...fn, triggers: withRoute(fn) };
}

function codeFolder(folder: string, yaml: YamlFile, { code }: Keys): string {
  if (code === undefined) return folder;
  const dir = isAbsolute(code) ? code : join(folder, code);
  if (statSync(dir, { throwIfNoEntry: false })?.isDirectory()) return dir;
  throw new CliError(yaml.describe(['code'], `${dir} is not a folder`));
}

/** `image` counts only where nothing says how to build one. */
function existingImage(
  dir: string,
  yaml: YamlFile,
  { image, runtime, integration, workflow, build }: Keys,
  warn: (line: string) => void,
): string | undefined {
  if (image === undefined || image === null) return undefined;
  const hasDockerfile = existsSync(join(dir, 'Dockerfile'));
  if (hasDockerfile || runtime !== undefined || workflow || integration === 'faaslang') {
    const cause = hasDockerfile ? 'the folder has a Dockerfile' : 'the function has a runtime';
    warn(yaml.describe(['image'], `ignored, because ${cause}`));
    return undefined;
  }
  if (typeof image !== 'string' || !IMAGE_NAME.test(image)) {
    throw new CliError(yaml.describe(['image'], 'is not the name of a Docker image'));
  }
  if (build.length > 0) {
    throw new CliError(yaml.describe(['build'], 'cannot go with `image`, which is built already'));
  }
  return image;
}

/** Whether a deploy builds an image for it. */
export const needsBuild = ({ workflow, image }: FuncFile): boolean => !workflow && !image;

/** A worker on an existing image, such as a database, which the others may need in order to start. */
export const isBackingService = ({ format, image }: FuncFile): boolean =>
  format === 'worker' && Boolean(image);

/** Refuses keys that the file's format cannot serve. */
function checkFormat(fn: FuncFile): void {
  const { format, handler, integration, concurrency = 1 } = fn;
  if (format === 'port' && handler) {
    const fix =
      'Remove `format: port`, and for a function from Request to Response write `integration: fetch`. ' +
      'For a server, write `entrypoint` in place of `handler`';
    throw fileError(fn, ['handler'], `a handler does not listen on $PORT. ${fix}`);
  }
  if (isProgram(fn) && handler) {
    const fix = 'Write `entrypoint` in place of `handler`';
    throw fileError(fn, ['handler'], `a ${format} is a program, and has no handler. ${fix}`);
  }
  if (integration === 'fetch' && format !== 'http-stream') {
    throw fileError(
      fn,
      ['integration'],
      `fetch runs over http-stream: remove \`format: ${format}\``,
    );
  }
  if (format === 'lambda' && handler && !fn.entrypoint && /^(node|python)/.test(fn.runtime ?? '')) {
    const fix = 'For a handler, write `integration: aws` in its place';
    if (!existsSync(join(fn.dir, 'Dockerfile')))
      throw fileError(fn, ['format'], `lambda needs a runtime of the function’s own. ${fix}`);
  }
  if (integration === 'fetch' && !handler) {
    const fix = 'For the default export of src/index.ts, write `handler: src/index.default`';
    throw fileError(fn, ['integration'], `fetch needs a handler. ${fix}`);
  }
  if (concurrency > 1 && format !== 'http-stream' && format !== 'port') {
    const fix = 'Remove this key, or write `format: http-stream`';
    throw fileError(fn, ['concurrency'], `the format ${format} carries one call at a time. ${fix}`);
  }
}

function checkTriggers(fn: FuncFile): void {
  for (const [index, { name }] of fn.triggers.entries()) {
    if (fn.triggers.findIndex((other) => other.name === name) < index) {
      throw fileError(fn, ['triggers', index, 'name'], `an earlier trigger is also named ${name}`);
    }
  }
}

/** A route of 2018 is served by an HTTP trigger. */
function withRoute({ name, path, triggers }: FuncFile): Keys['triggers'] {
  if (!path || triggers.some(({ source }) => source === path)) return triggers;
  let free = name.replace(/[^\w-]/g, '-');
  while (triggers.some((trigger) => trigger.name === free)) free += '-path';
  return [...triggers, { name: free, type: 'http', source: path }];
}

/** A test.json beside the file wins over its `tests`. */
export function loadTests(fn: FuncFile, warn: (line: string) => void): TestCase[] {
  const path = join(fn.dir, 'test.json');
  if (!existsSync(path)) return fn.tests;
  return readShaped(new YamlFile(path), TEST_FILE_SHAPE, testFileSchema, warn).tests;
}
