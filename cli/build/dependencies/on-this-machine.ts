import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { promisify } from 'node:util';
import {
  HOST_PYTHON,
  nodeHeadersOf,
  obtainInterpreter,
  resolveRuntime,
  type RuntimeName,
} from '../../../engine';
import { isOnPath, run } from '../programs/run';
import { failureOf, type InstallSite } from './installer';
import type { InstallCommand } from './types';

/** For a base that was made from this machine, and for functions that run with no container. */
export function onThisMachine(runtime: RuntimeName): InstallSite {
  const { interpreter, version, nodeAbi = process.versions.modules } = resolveRuntime(runtime);
  const libc = existsSync('/etc/alpine-release') ? 'musl' : 'glibc';
  return {
    name: `${runtime} ${process.platform} ${process.arch} ${process.versions.modules}`,
    target: { os: process.platform, cpu: process.arch, libc, nodeAbi },
    async run(job, folder, step) {
      // Wheels and addons must suit the interpreter that will run them, which need not be the first on PATH.
      const exact = version && (await obtainInterpreter(runtime));
      const env = { ...job.env, ...(exact && interpreter === 'node' && variablesFor(exact)) };
      for (const command of job.commands) {
        const options = { cwd: join(folder, command.cwd), env };
        const [program = '', ...args] = await (interpreter === 'python'
          ? pipFor(exact, command.words)
          : chooseWords(command, options));
        await run(program, args, { ...options, step, failure: failureOf(job) });
      }
    },
  };
}

/** Has package managers run on this Node, and compile addons against its headers. */
function variablesFor(node: string): NodeJS.ProcessEnv {
  const headers = nodeHeadersOf(node);
  return {
    PATH: `${dirname(node)}${delimiter}${process.env.PATH}`,
    ...(headers && { npm_config_nodedir: headers }),
  };
}

async function chooseWords(
  { words, withoutProgram = words, minMajor }: InstallCommand,
  { cwd, env }: { cwd: string; env: NodeJS.ProcessEnv },
): Promise<string[]> {
  const [program = ''] = words;
  if (!isOnPath(program)) return withoutProgram;
  if (minMajor === undefined) return words;
  const options = { cwd, env: { ...process.env, ...env } };
  const { stdout } = await promisify(execFile)(program, ['--version'], options).catch(() => ({
    stdout: '',
  }));
  return parseInt(stdout) >= minMajor ? words : withoutProgram;
}

/** Has `python3 -m pip …` install for an interpreter, or else for the distribution's. */
async function pipFor(exact: string | undefined, command: string[]): Promise<string[]> {
  const python = exact ?? HOST_PYTHON;
  if (await hasPip(python)) return command.with(0, python);
  // pip writes the path of the interpreter that it installs for into each program.
  const isThere = existsSync(python);
  return isThere ? command.toSpliced(command.indexOf('install'), 0, '--python', python) : command;
}

function hasPip(python: string): Promise<boolean> {
  const script = 'import importlib.util, sys; sys.exit(not importlib.util.find_spec("pip"))';
  return run(python, ['-c', script], { failure: '' }).then(
    () => true,
    () => false,
  );
}
