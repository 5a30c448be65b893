import { readlinkSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { tempCache, writeFolder } from '../support/deploy-folder';
import { Daemon, HOTFN, tempDir } from '../support/processes';

/** These run until Ctrl-C, and print this once they are ready. */
const SERVERS: [RegExp, RegExp][] = [
  [/^hotfn dev\b/, /Serving the app/],
  [/^hotfn start\b/, /listening on/],
  [/^hotfn console\b/, /#key=/],
  [/^make run\b/, /The agent is serving/],
];

/** On a terminal, curl shows no progress. */
export const CURLRC = 'silent\nshow-error\nnoproxy = *\n';

interface TerminalOptions {
  cwd?: string;
  env?: Record<string, string>;
  /** What differs from the page on this machine, such as a port or the name of a server. */
  replacements?: [string | RegExp, string][];
}

/** A PATH on which `hotfn` is this checkout's build. */
export function pathWithHotfn(path = process.env.PATH) {
  const bin = tempDir();
  symlinkSync(HOTFN, join(bin, 'hotfn'));
  return `${bin}:${path}`;
}

/** A shell with settings of its own, into which a reader types a page's commands. */
export class Terminal {
  readonly replacements: [string | RegExp, string][];
  readonly #env: Record<string, string>;
  readonly #shell: Daemon;
  #servers: Daemon[] = [];

  constructor({ cwd = tempDir(), env, replacements = [] }: TerminalOptions = {}) {
    this.replacements = replacements;
    this.#env = {
      ...{ XDG_CONFIG_HOME: tempDir(), XDG_DATA_HOME: tempDir(), XDG_CACHE_HOME: tempCache() },
      PATH: pathWithHotfn(),
      CURL_HOME: writeFolder({ '.curlrc': CURLRC }),
      ...env,
    };
    this.#shell = new Daemon('bash', ['-o', 'pipefail'], { cwd, env: this.#env });
    this.#shell.child.stdin.write('exec 2>&1\n');
  }

  get cwd() {
    return readlinkSync(`/proc/${this.#shell.child.pid}/cwd`);
  }

  /** The command that was started last of those that run until Ctrl-C. */
  get server() {
    return this.#servers.at(-1)!;
  }

  /** Writes a listing to the file that its first line names. */
  save(listing: string) {
    const [, path] = /^(?:#|\/\/|--) (\S+)\n/.exec(listing)!;
    writeFolder({ [path]: this.#adapt(listing) }, this.cwd);
  }

  /**
   * Runs each line, which must succeed, and returns all that they print. A comment that is JSON is
   * what its command must print. A server goes on running, as it would in a terminal of its own.
   */
  async type(commands: string) {
    let printed = '';
    for (const line of commands.split(/(?<!\\)\n/).filter(Boolean)) {
      const command = this.#adapt(line);
      const ready = SERVERS.find(([pattern]) => pattern.test(command))?.[1];
      const output = await (ready ? this.#start(command, ready) : this.#run(command));
      const answer = / # ([{[].*)$/.exec(command)?.[1];
      if (answer) expect([command, output.trim()]).toEqual([command, answer]);
      printed += output;
    }
    return printed;
  }

  /** Presses Ctrl-C for each server. */
  async interrupt() {
    for (const server of this.#servers.splice(0).reverse()) await server.stop();
  }

  #adapt(text: string) {
    return this.replacements.reduce((adapted, [from, to]) => adapted.replaceAll(from, to), text);
  }

  async #run(command: string) {
    this.#shell.log = '';
    this.#shell.child.stdin.write(`{ ${command}\n} </dev/null; echo "<exit $?>"\n`);
    const [, output, code] = await this.#shell.waitFor(/^(.*)<exit (\d+)>\n/s);
    if (code !== '0') throw new Error(`${command} exited with ${code}:\n${output}`);
    return output;
  }

  async #start(command: string, ready: RegExp) {
    const options = { cwd: this.cwd, env: this.#env };
    const server = new Daemon('bash', ['-c', `exec ${command}`], options);
    this.#servers.push(server);
    await server.waitFor(ready);
    return server.log;
  }
}
