import { readFileSync, rmSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { obtainInterpreter } from '../../engine';
import { startAgent, type TestAgent } from '../support/agent';
import { openBrowser } from '../support/browser';
import { tempCache, writeFolder } from '../support/deploy-folder';
import type { Options } from '../support/http';
import { run, tempDir } from '../support/processes';

export let agent: TestAgent;
let browser: Awaited<ReturnType<typeof openBrowser>>;
const XDG_CACHE_HOME = tempCache();

beforeAll(async () => {
  [agent, browser] = await Promise.all([startAgent({ defaultNetwork: true }), openBrowser()]);
});

/** Runs a generator's commands in a new folder, on a Node that is new enough for all of them. */
export async function generate(name: string, script: string, env: object = {}) {
  const cwd = tempDir();
  const PATH = dirname(await obtainInterpreter('node24')) + delimiter + process.env.PATH;
  const { code, stdout, stderr } = await run('sh', ['-ec', script], {
    cwd,
    env: { PATH, CI: '1', ...env },
    input: '',
  });
  if (code !== 0) throw new Error(`generating ${name} failed:\n${stdout}${stderr}`);
  const dir = join(cwd, name);
  // As a fresh clone has it.
  for (const made of ['node_modules', '.venv'])
    rmSync(join(dir, made), { recursive: true, force: true });
  return dir;
}

/** For a project that has no generator, or whose generator downloads its template from GitHub. */
export const written = (name: string, files: Record<string, string | object>) =>
  writeFolder(files, join(tempDir(), name));

export function edit(path: string, change: (text: string) => string) {
  writeFolder({ [path]: change(readFileSync(path, 'utf8')) }, '/');
}

export async function hotfn(cwd: string, ...args: string[]) {
  // jest sets NODE_ENV, which a framework's build would take for its own.
  const env = { XDG_CACHE_HOME, NODE_ENV: undefined, NEXT_TELEMETRY_DISABLED: '1' };
  const result = await agent.cli(args, { cwd, env });
  if (result.code !== 0)
    throw new Error(`hotfn ${args[0]} failed:\n${result.stdout}${result.stderr}`);
  return result;
}

/** Gives the first URL that `deploy` printed, and a way to make requests below it. */
export async function deploy(dir: string) {
  const { stdout } = await hotfn(dir, 'deploy', '--app', 'shop', '--create-app', '--local');
  const url = new URL(/ http {2}(\S+?)\*?$/m.exec(stdout)![1]!);
  const call = (path: string, options: Options = {}) =>
    agent.call(url.pathname + path.slice(1), {
      ...options,
      headers: { Host: url.host, ...options.headers },
    });
  return { url: url.href, call, stdout };
}

export async function initAndDeploy(dir: string) {
  const { stderr: said } = await hotfn(dir, 'init');
  return { said, ...(await deploy(dir)) };
}

/** Opens a page, which must show the text and load assets of these kinds, with no failure of its own. */
export async function checkPage(url: string, text: string | RegExp, kinds: string[]) {
  const page = await browser.context.newPage();
  const loaded = new Set<string>();
  const failures: string[] = [];
  const isOwn = (address: string) =>
    address.startsWith(new URL(url).origin) && !/favicon/.test(address);
  page.on('pageerror', (error) => failures.push(String(error)));
  page.on('requestfailed', (request) => isOwn(request.url()) && failures.push(request.url()));
  page.on('response', (response) => {
    if (!isOwn(response.url())) return;
    if (response.status() >= 400) failures.push(`${response.status()} ${response.url()}`);
    else loaded.add(response.request().resourceType());
  });
  await page.goto(url, { waitUntil: 'networkidle' });
  await page.getByText(text).first().waitFor();
  expect(failures).toEqual([]);
  expect([...loaded]).toEqual(expect.arrayContaining(kinds));
  return page;
}
