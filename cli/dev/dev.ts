import { join } from 'node:path';
import { messageOf } from '../../common';
import { appName } from '../../common/schemas';
import { connectEngine, type Engine } from '../../engine';
import { Api } from '../api/client';
import { CONSOLE_PORT, startConsole } from '../console/server';
import { WHILE_INSPECTED } from './dev-function';
import { printCall } from './display';
import { Gate } from './gate';
import { Inspectors } from './inspector';
import { projectPaths } from './project';
import { reloadOnChange } from './reload-loop';
import { Scratch } from './scratch';
import { Session } from './session';
import { CliError } from '../errors';
import { print, say } from '../output';
import { findFunctionFolders, requireFolder } from '../project/locate';
import { type AgentFlags, runAgent } from '../servers';

export interface DevOptions {
  port: number;
  app?: string;
  env?: string;
  driver?: 'docker' | 'process';
  inspect?: boolean;
  inspectPort: number;
  verbose?: boolean;
}

/** Runs an agent of its own in this process, and deploys the folder to it at each save. */
export async function dev(dir: string, options: DevOptions, defaults: AgentFlags): Promise<void> {
  requireFolder(dir);
  if (findFunctionFolders(dir).length === 0) {
    throw new CliError(`there is no func.yml in or under ${dir}. \`hotfn init\` writes one.`);
  }
  const problem = options.app === undefined ? undefined : appName.safeParse(options.app).error;
  if (problem) throw new CliError(`--app ${problem.issues[0]?.message}`);

  const engine = await chooseEngine(options);
  for (const old of Scratch.abandoned(engine)) await old.remove(engine);
  const stopped = stopOnSignals();
  const scratch = Scratch.create(engine);
  try {
    await serve(dir, options, { defaults, engine, scratch, stopped });
  } finally {
    await scratch.remove(engine);
  }
}

async function serve(
  dir: string,
  options: DevOptions,
  parts: { defaults: AgentFlags; engine?: Engine; scratch: Scratch; stopped: AbortController },
): Promise<void> {
  const { defaults, engine, scratch, stopped } = parts;
  const { signal } = stopped;
  const gate = new Gate();
  const inspectors = options.inspect
    ? new Inspectors(join(scratch.path, 'inspect'), options.inspectPort)
    : undefined;
  let session: Session | undefined;
  let loop: Promise<void> | undefined;
  const env = { HOTFN_API_URL: '' };
  const page = await startConsole(
    (gone) => new Api(env, gone),
    options.port === CONSOLE_PORT ? 0 : undefined,
  );
  const onListening = (address: string): void => {
    if (signal.aborted) return;
    env.HOTFN_API_URL = `http://${address}`;
    const api = new Api(env, signal);
    print(`The console is at ${page.url}`);
    const { app, verbose } = options;
    session = new Session(
      dir,
      { app, env: options.env },
      { api, scratch, engine, inspectors, verbose, signal },
    );
    loop = reloadOnChange(session, gate, projectPaths(dir), signal);
    loop.catch(() => stopped.abort());
  };
  const flags: AgentFlags = {
    ...defaults,
    port: options.port,
    dataDir: scratch.dataDir,
    driver: engine ? 'docker' : 'process',
    logLevel: options.verbose ? 'warn' : 'error',
    drainTimeout: 1,
    // The limits of the agent that it is deployed to are not known here.
    maxTimeout: WHILE_INSPECTED.timeout,
  };
  try {
    await runAgent(flags, {
      folderRoot: scratch.path,
      signal,
      intercept: gate.intercept,
      onListening,
      onCall: printCall,
      onLine: ({ fn }, { line }) => session?.printLog(fn.name, line),
    });
  } catch (cause) {
    if (!messageOf(cause).includes('EADDRINUSE')) throw cause;
    throw new CliError(`port ${options.port} is in use. Choose another with --port.`, { cause });
  } finally {
    stopped.abort();
    page.close();
    inspectors?.close();
    await loop;
  }
}

/** Functions' sockets and folders must be this machine's, so the engine must share its kernel. */
async function chooseEngine({ driver }: DevOptions): Promise<Engine | undefined> {
  let reason = '--driver says so';
  try {
    const engine = driver === 'process' ? undefined : await connectEngine();
    if (engine) {
      const isDesktop =
        process.platform !== 'linux' || /desktop/i.test(JSON.stringify(engine.version));
      if (driver === 'docker' || (engine.host.startsWith('unix://') && !isDesktop)) return engine;
      reason = `Docker at ${engine.host} does not run on this machine's kernel`;
    }
  } catch (error) {
    if (driver === 'docker') throw error;
    reason = messageOf(error);
  }
  say(`Using the process driver, with no containers and no isolation: ${reason}`);
  return undefined;
}

/** The agent drains on SIGINT and SIGTERM. A terminal or a pipe that closes must end it as tidily. */
function stopOnSignals(): AbortController {
  const stopped = new AbortController();
  const stop = (): void => stopped.abort();
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, stop);
  process.stdout.removeAllListeners('error').on('error', stop);
  return stopped;
}
