import { spawn } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { readFile, rm } from 'node:fs/promises';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { HotfnError, messageOf } from '../../../common';
import { type RuntimeName, versionedHostCommand } from '../../../engine';
import type { Driver, DriverOptions, Exit, Images, LateEnv, Sandbox, SandboxSpec } from '../driver';
import { AGENT_SOCKET_NAME, AgentSocket } from '../agent-socket';
import { type FolderManifest, isFolderImage, readFolderManifest } from '../folder-manifest';
import { SocketFolder } from '../socket-folder';
import { KeptCopies } from './kept-copies';
import { LoopbackPort } from './loopback-port';

type Program = Pick<FolderManifest, 'command' | 'env'> & { folder?: string };

/** Runs "$@" beside a watcher that kills the process group once the agent's end of fd 3 closes. */
const DIE_WITH_AGENT = '(read _ <&3; kill -9 0) <&- >&- 2>&- & exec "$@" 3<&-';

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

  constructor({ agentId, log }: DriverOptions) {
    log.warn('the process driver has no isolation: functions can do all that this user can');
    this.#copies = new KeptCopies(agentId);
    this.#root = join(tmpdir(), `hotfn-${agentId.slice(-12)}`);
    rmSync(this.#root, { recursive: true, force: true });
    mkdirSync(this.#root, { mode: 0o700 });
  }

  async start(spec: SandboxSpec, lateEnv?: LateEnv): Promise<Sandbox> {
    const { image } = spec;
    const program: Program =
      'runtime' in image ? await hostProgram(image.runtime) : await readProgram(image.pin.id, true);
    const scratch = mkdtempSync(join(this.#root, 'tmp'));
    const sockets = spec.io === 'socket' ? new SocketFolder(this.#root) : undefined;
    const server = spec.io === 'port' ? await LoopbackPort.find() : undefined;
    const agentSocket = spec.callsAgent ? await AgentSocket.open(this.#root) : undefined;
    const child = spawn('/bin/sh', ['-c', DIE_WITH_AGENT, 'sh', ...program.command], {
      cwd: program.folder ?? scratch,
      env: {
        PATH: process.env.PATH,
        TMPDIR: scratch,
        ...program.env,
        ...spec.env,
        ...lateEnv?.(),
        ...(server && { PORT: String(server.port) }),
        FN_LISTENER: sockets?.listener,
        FN_AGENT_SOCKET: agentSocket && join(agentSocket.folder, AGENT_SOCKET_NAME),
      },
      stdio: ['pipe', 'pipe', 'pipe', 'pipe'],
      detached: true,
    });

    const kill = (): void => {
      try {
        if (child.pid !== undefined) process.kill(-child.pid, 'SIGKILL');
      } catch {
        // The whole group is gone already.
      }
    };
    const exited = new Promise<Exit>((resolve) => {
      child.on('error', () => resolve({})).on('exit', kill);
      child.on('close', (code, signal) => {
        resolve({ code: code ?? 128 + constants.signals[signal ?? 'SIGKILL'] });
      });
    });
    child.stdin.on('error', () => {});
    if (spec.io !== 'stdin') child.stdin.end();

    let stopped: Promise<void> | undefined;
    const stop = async (graceMs: number): Promise<void> => {
      if (graceMs > 0 && child.kill('SIGTERM')) {
        await Promise.race([exited, sleep(graceMs, undefined, { ref: false })]);
      }
      if (child.exitCode === null && child.signalCode === null) kill();
      for (const stream of child.stdio) stream?.destroy();
      await exited;
      await sockets?.remove();
      await agentSocket?.remove();
      await rm(scratch, { recursive: true, force: true }).catch(() => {});
    };
    return {
      stdin: spec.io === 'stdin' ? child.stdin : undefined,
      endpoint: sockets ?? server,
      agentConnections: agentSocket?.accepted,
      stdout: child.stdout,
      stderr: child.stderr,
      exited,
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

  close(): Promise<void> {
    return rm(this.#root, { recursive: true, force: true });
  }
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
