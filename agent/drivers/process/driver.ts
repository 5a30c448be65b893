import { lstatSync, mkdirSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { HotfnError, messageOf } from '../../../common';
import { type RuntimeName, versionedHostCommand } from '../../../engine';
import type { Driver, DriverOptions, Images, LateEnv, Sandbox, SandboxSpec } from '../driver';
import { AGENT_SOCKET_NAME, AgentSocket } from '../agent-socket';
import { type FolderManifest, isFolderImage, readFolderManifest } from '../folder-manifest';
import { SocketFolder } from '../socket-folder';
import { type Child, startChild } from './child';
import { KeptCopies } from './kept-copies';
import { LoopbackListener } from './loopback-listener';
import { LoopbackPort } from './loopback-port';

type Program = Pick<FolderManifest, 'command' | 'env'> & { folder?: string };

/**
 * Runs functions as plain child processes, with no isolation and no limits. An image is a
 * `file://` folder whose `.hotfn-image.json` names the command.
 */
export class ProcessDriver implements Driver {
  readonly name = 'process';
  readonly capabilities = { runs: 'folders', isolates: false, adopts: false } as const;
  readonly warnings = [];
  readonly images: Images = {
    find: (name) => this.images.pull(name).catch(() => undefined),
    pull: (name) => readProgram(name).then(() => ({ id: name })),
    keep: (ids) => this.#copies.keep(ids),
  };
  /** Under the system's temporary folder, because the function must bind a short path. */
  readonly #root: string;
  readonly #copies: KeptCopies;
  readonly #leftovers: string[];
  #isYielding = false;

  constructor({ agentId, log }: DriverOptions) {
    log.warn('the process driver has no isolation: functions can do all that this user can');
    this.#copies = new KeptCopies(agentId);
    this.#root = join(tmpdir(), `hotfn-${agentId.slice(-12)}`);
    // The folder is shared with an agent that this one replaces. Otherwise it must not be another user's.
    if (lstatSync(this.#root, { throwIfNoEntry: false })?.uid !== process.getuid?.()) {
      rmSync(this.#root, { recursive: true, force: true });
      mkdirSync(this.#root, { mode: 0o700 });
    }
    this.#leftovers = readdirSync(this.#root).map((name) => join(this.#root, name));
  }

  async removeLeftovers(): Promise<void> {
    await Promise.allSettled(
      this.#leftovers.map((path) => rm(path, { recursive: true, force: true })),
    );
  }

  yieldToSuccessor(): void {
    this.#isYielding = true;
  }

  async start(spec: SandboxSpec, lateEnv?: LateEnv): Promise<Sandbox> {
    const { image } = spec;
    refuseTerminal(spec.terminal);
    if (spec.appNetwork) refuse('app_network');
    const program: Program =
      'runtime' in image ? await hostProgram(image.runtime) : await readProgram(image.pin.id, true);
    const scratch = mkdtempSync(join(this.#root, 'tmp'));
    const sockets = spec.io === 'socket' ? new SocketFolder(this.#root) : undefined;
    const server = spec.io === 'port' ? await LoopbackPort.find() : undefined;
    const runtimeApi = spec.io === 'runtime-api' ? await LoopbackListener.open() : undefined;
    const agentSocket = spec.callsAgent ? await AgentSocket.open(this.#root) : undefined;
    const cwd = program.folder ?? scratch;
    const env = {
      PATH: process.env.PATH,
      TMPDIR: scratch,
      ...(runtimeApi && { LAMBDA_TASK_ROOT: cwd }),
      ...program.env,
      ...spec.env,
      ...lateEnv?.(),
      ...(server && { PORT: String(server.port) }),
      ...(runtimeApi && { AWS_LAMBDA_RUNTIME_API: runtimeApi.address }),
      FN_LISTENER: sockets?.listener,
      FN_AGENT_SOCKET: agentSocket && join(agentSocket.folder, AGENT_SOCKET_NAME),
    };
    const child = startChild(
      [...(spec.command ?? program.command), ...(spec.args ?? [])],
      cwd,
      env,
    );
    if (spec.io !== 'stdin') child.stdin?.end();

    const further = new Set<Child>();
    let stopped: Promise<void> | undefined;
    const stop = async (graceMs: number): Promise<void> => {
      await child.stop(graceMs);
      await Promise.all([...further].map((one) => one.stop()));
      runtimeApi?.close();
      await sockets?.remove();
      await agentSocket?.remove();
      await rm(scratch, { recursive: true, force: true }).catch(() => {});
    };
    return {
      id: String(child.pid),
      stdin: spec.io === 'stdin' ? child.stdin : undefined,
      endpoint: sockets ?? server,
      agentConnections: agentSocket?.accepted,
      runtimeConnections: runtimeApi?.accepted,
      stdout: child.stdout,
      stderr: child.stderr,
      exited: child.exited,
      exec(command, terminal) {
        refuseTerminal(terminal);
        const one = startChild(command, cwd, env);
        further.add(one);
        void one.exited.then(() => further.delete(one));
        return Promise.resolve(one);
      },
      cpuMs: () =>
        readFile(`/proc/${child.pid}/schedstat`, 'utf8').then(
          (text) => parseInt(text) / 1e6,
          () => 0,
        ),
      resize: () => Promise.resolve(),
      stop: (graceMs = 0) => (stopped ??= stop(graceMs)),
    };
  }

  describe(): Promise<string> {
    return Promise.resolve('child processes, with no isolation');
  }

  async close(): Promise<void> {
    if (!this.#isYielding) await rm(this.#root, { recursive: true, force: true });
  }
}

function refuse(what: string): never {
  throw new HotfnError(
    'invalid',
    `the process driver cannot provide ${what}; use the Docker driver`,
  );
}

function refuseTerminal(terminal: SandboxSpec['terminal']): void {
  if (terminal) refuse('a terminal (-t)');
}

function hostProgram(runtime: RuntimeName): Promise<Program> {
  return versionedHostCommand(runtime).catch((error: unknown) => {
    const message = `cannot run the ${runtime} runtime: ${messageOf(error)}`;
    throw new HotfnError('unavailable', message, { noRuntime: true });
  });
}

/** `wasDeployed`: some agent has run it, so another may be able to now. */
async function readProgram(image: string, wasDeployed = false): Promise<Program> {
  try {
    if (!isFolderImage(image)) throw new Error('it runs folders made by `hotfn deploy`');
    return await readFolderManifest(image);
  } catch (error) {
    const message = `the process driver cannot run ${image}: ${messageOf(error)}`;
    throw new HotfnError('image_unavailable', message, { agentSpecific: wasDeployed });
  }
}
