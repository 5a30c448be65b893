import { type Command, HotfnError, omit, type Target } from '../../common';
import type { Driver, Process, TerminalSize } from '../drivers/driver';
import type { Rooms } from '../pool/rooms';
import type { Volumes } from '../volumes/volumes';
import type { Container } from './container';
import type { KindOf } from './container-kind';
import { wordsOf } from './health-check';
import type { Launcher } from './launcher';
import type { LiveContainers } from './live-containers';

interface Parts {
  driver: Driver;
  rooms: Rooms<Container>;
  volumes: Volumes;
  launcher: Launcher;
  live: LiveContainers;
  kindOf: KindOf;
  wakeWorkers: (target: Target) => Promise<void>;
}

export interface CommandOptions {
  terminal?: TerminalSize;
  /** Whether nobody waits for the command any more. */
  isGone?: () => boolean;
}

/** A command that runs. Whoever started it must call `end`, also after it has exited. */
export interface RunningCommand {
  readonly process: Process;
  /** With a grace, a command in a container of its own is first asked to exit. */
  end(graceMs?: number): Promise<void>;
}

/** Runs one-off commands: a deploy's `release`, `hotfn run` and `hotfn exec`. */
export class Commands {
  readonly #parts: Parts;
  /** Those that have containers of their own. */
  readonly #running = new Set<RunningCommand>();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Runs a command in a new container of the target, which sees its volumes without locking them. */
  async run(
    target: Target,
    command: Command,
    { terminal, isGone = () => false }: CommandOptions,
  ): Promise<RunningCommand> {
    const { driver, rooms, volumes, launcher, kindOf, wakeWorkers } = this.#parts;
    const { spec } = target.revision;
    await launcher.beforeStart(target);
    const usual = await kindOf(spec).describe?.(target, spec);
    if (!usual) throw new HotfnError('invalid', 'the function has no image to run a command in');
    await volumes.prepare(target);
    await wakeWorkers(target);
    const vacate = await rooms.take('the command', usual, isGone);
    try {
      const sandbox = await driver.start({
        ...omit(usual, ['port', 'isPortOpen', 'args', 'callsAgent', 'keepsOutput', 'purpose']),
        name: `${usual.name}-run`,
        env: terminal ? { TERM: 'xterm', ...usual.env } : usual.env,
        // It does not answer to a worker's name.
        appNetwork: usual.appNetwork && { appId: usual.appNetwork.appId },
        io: 'stdin',
        terminal,
        command: wordsOf(command),
      });
      const end = async (graceMs = 0): Promise<void> => {
        await sandbox.stop(graceMs);
        this.#running.delete(running);
        vacate();
      };
      const running = { process: sandbox, end };
      this.#running.add(running);
      return running;
    } catch (error) {
      vacate();
      throw error;
    }
  }

  /** One of a function's running containers, and one of this target if there is any. */
  findRunning({ fn, key }: Target): Container {
    const own = [...this.#parts.live.all].filter(
      ({ usable, log }) => usable && log.target?.fn.id === fn.id,
    );
    const container = own.find(({ log }) => log.target?.key === key) ?? own[0];
    if (container) return container;
    const message = `${fn.name} has no running container; \`hotfn run\` starts a new one`;
    throw new HotfnError('conflict', message, { elsewhere: true });
  }

  /** Runs a command in a container that is running, which does not idle out meanwhile. */
  async exec(
    container: Container,
    command: string[],
    { terminal }: CommandOptions,
  ): Promise<RunningCommand> {
    const process = await container.sandbox.exec(command, terminal);
    container.commands++;
    let ending: Promise<void> | undefined;
    return {
      process,
      end: () => (ending ??= process.stop().then(() => void container.commands--)),
    };
  }

  async endAll(): Promise<void> {
    await Promise.all([...this.#running].map((running) => running.end()));
  }
}
