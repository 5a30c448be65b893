import { randomBytes } from 'node:crypto';
import { dirname, resolve } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { callIdOf, callLog, causeOf, destinationOf, sendCall, statusOf } from '../api/calls';
import { Api, parseJson, readBody, route } from '../api/client';
import { findFn } from '../api/lookup';
import type { App, Config, Fn } from '../api/types';
import type { ImageOptions } from '../build/image/builder';
import { prepareSource } from '../build/programs/steps';
import { askAgent, deliver } from './deliver';
import { draftRequest } from './request';
import { sendRequests } from './send';
import { CliError, quoteLog } from '../errors';
import { type OutputOptions, print, printJson, warn } from '../output';
import { Progress } from '../progress';
import { loadApp } from '../project/app-file';
import {
  fileError,
  type FuncFile,
  functionsOf,
  loadFunction,
  loadTests,
  mapFunctions,
} from '../project/func-file';
import type { TestCase } from '../project/func-schema';

export interface TestOptions extends ImageOptions, OutputOptions {
  remote?: string;
}

export async function test(dir: string, options: TestOptions): Promise<void> {
  const file = loadFunction(dir, { warn });
  const cases = loadTests(file, warn);
  if (cases.length === 0) {
    throw new CliError(`${file.yaml.path} has no tests, and there is no test.json beside it`);
  }
  const tested = functionsOf(file).find(({ format }) => format !== 'worker' && format !== 'job');
  if (!tested)
    throw fileError(file, ['format'], 'a worker or a job gives no answer that a test could check');
  const api = new Api();
  const runAll = async (fn: Fn): Promise<void> => {
    const results = [];
    for (const [index, testCase] of cases.entries()) {
      const name = testCase.name ?? `test ${index + 1}`;
      const problem = await check(api, fn, testCase, file.content_type);
      results.push({ name, passed: problem === undefined, problem });
      if (options.output !== 'json') print(problem ? `FAIL  ${name}\n${problem}` : `ok    ${name}`);
    }
    const failed = results.filter(({ passed }) => !passed).length;
    if (options.output === 'json') printJson(results);
    else print(`${results.length - failed} passed, ${failed} failed`);
    if (failed > 0) process.exitCode = 1;
  };
  if (options.remote) await runAll(await findFn(api, options.remote, tested.name));
  else
    await inTemporaryApp(api, file, options, (fns) =>
      runAll(fns.find(({ name }) => name === tested.name)!),
    );
}

async function inTemporaryApp(
  api: Api,
  file: FuncFile,
  options: ImageOptions,
  use: (fns: Fn[]) => Promise<void>,
): Promise<void> {
  const appConfig = loadApp([file.dir, dirname(resolve(file.dir))], warn)?.config;
  // Nothing but the tests may call the function, and it may call nothing else.
  const alone = mapFunctions({ ...file, version: 'test' }, (fn) => ({
    ...fn,
    version: 'test',
    config: { ...fn.config, ...fromEnvironment(fn, { ...appConfig, ...fn.config }) },
    triggers: [],
    secrets: undefined,
    type: undefined,
    min_instances: undefined,
    rate_limit: undefined,
    on_success: undefined,
    on_failure: undefined,
  }));
  const agent = await askAgent(api);
  const name = `test-${randomBytes(4).toString('hex')}`;
  const { id } = await api.post<App>('/v2/apps', { name, config: appConfig });
  const remove = (): Promise<void> => api.delete(route`/v2/apps/${id}` + '?volumes=true');
  process.once('SIGINT', () => void remove().finally(() => process.exit(130)));
  process.once('SIGTERM', () => void remove().finally(() => process.exit(143)));
  try {
    const progress = new Progress(options);
    const delivery = { ...options, ...agent, progress, push: false };
    const draft = await draftRequest(alone, (fn) => prepareSource(fn, progress));
    const requests = await draft.complete((source) => deliver(source, delivery));
    const { items } = await sendRequests(api, name, alone, requests, progress);
    await use(items.map(({ fn }) => fn));
  } finally {
    await remove();
  }
}

/** The temporary app has no secrets or hand-set config, so they come from the user's shell. */
function fromEnvironment(file: FuncFile, known: Config): Config {
  const wanted = [
    ...(file.expects?.config ?? []).map((item) => ({ ...item, key: 'expects' })),
    ...(file.secrets ?? []).map((name) => ({ name, required: true, key: 'secrets' })),
  ];
  const config: Config = {};
  for (const { name, required, key } of wanted) {
    const value = process.env[name];
    if (value) config[name] = value;
    else if (required && !known[name]) {
      throw fileError(file, [key], `to run the tests, set ${name} in the environment`);
    }
  }
  return config;
}

/** Says what is wrong with the function's answer, if anything is. */
async function check(
  api: Api,
  fn: Fn,
  { input, output, err }: TestCase,
  contentType: string | undefined,
): Promise<string | undefined> {
  const data = input?.body ?? '';
  const isText = typeof data === 'string';
  const response = await sendCall(api, destinationOf(api, fn), {
    body: isText ? data : JSON.stringify(data),
    contentType: contentType ?? (isText ? 'text/plain' : 'application/json'),
  });
  const body = await readBody(response);
  const actual = body.toString();
  const callId = callIdOf(response);
  const log = async (): Promise<string[]> =>
    callId ? callLog(api, fn.id, callId).catch(() => []) : [];
  const problem = async (...lines: string[]): Promise<string> =>
    [...lines.map((line) => `  ${line}`), quoteLog(await log())].join('\n').trimEnd();

  const failure = statusOf(response) >= 400 ? (causeOf(body) ?? actual) : undefined;
  if (err === undefined && failure !== undefined) {
    return problem(`the call failed with status ${statusOf(response)}: ${failure}`);
  }
  if (err !== undefined && ![failure, ...(await log())].join('\n').includes(err.trim())) {
    return problem(`expected the error: ${err.trim()}`, `got: ${failure ?? actual.trim()}`);
  }
  const expected = output?.body;
  if (expected === undefined || matches(actual, expected)) return undefined;
  return problem(`expected: ${JSON.stringify(expected)}`, `got:      ${actual.trim()}`);
}

function matches(actual: string, expected: unknown): boolean {
  const parsed = parseJson(actual);
  if (isDeepStrictEqual(parsed, expected)) return true;
  if (typeof expected !== 'string') return false;
  const sameJson = parsed !== undefined && isDeepStrictEqual(parsed, parseJson(expected));
  return sameJson || actual.trim() === expected.trim();
}
