import { spawn } from 'node:child_process';
import { existsSync, mkdtempSync } from 'node:fs';
import { Agent, type AgentOptions } from 'node:http';
import type { Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { CliError, quoteLog } from '../errors';
import type { SshAddress } from './address';

const POLL_MS = 10;
const KEPT_OUTPUT = 2000;
const COMMAND_NOT_FOUND = 127;

/**
 * Runs ssh until stdin closes, and then removes the folder in $0. So the tunnel ends with this
 * process even if that is killed. ssh asks for passwords and host keys on the terminal itself.
 */
const SSH_UNTIL_STDIN_ENDS = `exec 3<&0
(trap '' HUP INT TERM; read -r _ <&3; kill $$; rm -rf "$0") >/dev/null 2>&1 &
exec ssh "$@" </dev/null 3<&-`;

const tunnels = new Map<string, Tunnel>();

/** Gives an HTTP agent whose connections lead to `url` on the other machine. All requests share one login. */
export function connectThroughSsh(ssh: SshAddress, url: URL, signal?: AbortSignal): Promise<Agent> {
  const key = JSON.stringify([ssh, url.host]);
  let tunnel = tunnels.get(key);
  // A console outlives a laptop's sleep, and its ssh does not.
  if (!tunnel || tunnel.hasEnded) tunnels.set(key, (tunnel = new Tunnel(ssh, url)));
  return tunnel.whenOpen(signal);
}

/** The user's own `ssh`, forwarding a socket in a private folder. A local port would be open to other users. */
class Tunnel {
  readonly #destination: string;
  readonly #socketPath: string;
  #output = '';
  #failure: string | undefined;

  constructor({ destination, port }: SshAddress, url: URL) {
    const folder = mkdtempSync(join(tmpdir(), 'hotfn-ssh-'));
    this.#destination = destination;
    this.#socketPath = join(folder, 'agent');
    const args = [
      ...['-N', '-L', `${this.#socketPath}:${url.hostname}:${url.port || 80}`],
      // A shared master connection would keep the forwarding after this process has ended.
      ...['-o', 'ControlPath=none', '-o', 'ClearAllForwardings=no'],
      ...['-o', 'ServerAliveInterval=15'],
      ...(port ? ['-p', port] : []),
      ...['--', destination],
    ];
    const child = spawn('/bin/sh', ['-c', SSH_UNTIL_STDIN_ENDS, folder, ...args], {
      stdio: ['pipe', 'ignore', 'pipe'],
    });
    child.stderr.on('data', (chunk: Buffer) => {
      this.#output = (this.#output + chunk.toString()).slice(-KEPT_OUTPUT);
    });
    child.on('error', (error) => (this.#failure = error.message));
    child.on('close', (code, signal) => {
      this.#failure ??=
        code === COMMAND_NOT_FOUND
          ? 'ssh is not installed'
          : `ssh ended with ${signal ?? `exit code ${code}`}`;
    });
    for (const handle of [child, child.stdin as Socket, child.stderr as Socket]) handle.unref();
  }

  get hasEnded(): boolean {
    return this.#failure !== undefined;
  }

  /** Has no time limit, because the user may be typing a passphrase. ssh makes the socket once it has logged in. */
  async whenOpen(signal?: AbortSignal): Promise<Agent> {
    while (!this.hasEnded && !existsSync(this.#socketPath)) {
      // ssh names the socket only to say that it cannot make it, and then goes on running.
      if (this.#output.includes(this.#socketPath)) this.#failure = 'ssh cannot make its socket';
      await sleep(POLL_MS, undefined, { signal });
    }
    if (!this.hasEnded) return new Agent({ socketPath: this.#socketPath } as AgentOptions);
    const lines = this.#output.split(/\r?\n/).filter(Boolean);
    const message = `cannot reach ${this.#destination}: ${this.#failure}`;
    throw new CliError(lines.length > 0 ? `${message}\n${quoteLog(lines)}` : message);
  }
}
