import type { Server } from 'node:net';
import { HotfnError, type Target, VERSION } from '../../common';
import type { Parent } from '../calls/call';
import type { ServiceTokens } from '../calls/service-tokens';
import type { Catalog } from '../catalog/catalog';
import type { Container } from '../containers/container';
import type { Launcher } from '../containers/launcher';
import type { VolumeLocks } from '../containers/volume-locks';
import type { Sandbox } from '../drivers/driver';
import type { Pool } from '../pool/pool';
import { placeholder, type Rooms } from '../pool/rooms';
import { dieWithKeeper, tellKeeper } from './keeper';
import {
  Channel,
  type HandedOver,
  type Holdings,
  type Identity,
  type Seen,
  type ToPredecessor,
  type ToSuccessor,
} from './messages';
import { after } from './overlap';

export interface PredecessorParts {
  catalog: Catalog;
  pool: Pool<Container>;
  rooms: Rooms<Container>;
  launcher: Launcher;
  locks: VolumeLocks;
  tokens: ServiceTokens;
}

const NOTHING: Holdings = { calls: {}, spoiled: [], kept: {}, volumes: [], parents: [] };

/** Something that this agent keeps free for the old one, for as long as `isHeld`. */
interface Loan {
  isHeld(holdings: Holdings): boolean;
  end(holdings: Holdings): void;
}

/**
 * The agent that this one replaces. Whatever that still uses is counted here as taken: a slot for each of
 * its calls, room for each container that it keeps, and their volumes. So limits hold across the two.
 */
export class Predecessor {
  /** Resolves when it has finished its calls, and has left. */
  readonly gone: Promise<void>;
  /** By id. */
  readonly containers = new Map<string, HandedOver>();
  readonly #channel = new Channel<ToSuccessor, ToPredecessor>(process);
  readonly #loans = new Set<Loan>();
  readonly #parents = new Map<string, Parent>();
  readonly #seen = new Map<string, (seen: Seen) => void>();
  #holdings = NOTHING;
  #parts: PredecessorParts | undefined;

  constructor() {
    dieWithKeeper();
    this.gone = this.#channel.closed;
    this.#channel.on('holdings', ({ holdings }) => this.#update(holdings));
    this.#channel.on('output', ({ id, seen }) => this.#seen.get(id)?.(seen));
    void this.gone.then(() => this.#update(NOTHING));
  }

  /** What this agent has to agree with. */
  async identity(): Promise<Identity> {
    return (await this.#ask({ type: 'started' }, 'prepare')).identity;
  }

  /** Says that this agent could serve, and resolves once the old one has stopped starting calls. */
  async takeOver(parts: PredecessorParts): Promise<void> {
    const { containers, holdings } = await this.#ask({ type: 'prepared' }, 'take over');
    tellKeeper('serves', process.pid);
    this.#parts = parts;
    for (const container of containers) this.containers.set(container.id, container);
    // A later report may have overtaken this one.
    this.#update(this.#holdings === NOTHING ? holdings : this.#holdings);
    await parts.catalog.refresh().catch(() => {});
    await this.#lendToKept(parts);
    // It may have made a last change, such as a canary's next step.
    this.gone.then(() => parts.catalog.refresh()).catch(() => {});
  }

  /** Gives the socket on which the old agent listened. */
  async listener(): Promise<Server> {
    return (await this.#ask({ type: 'serving' }, 'listen')).handle as Server;
  }

  tell(type: 'running' | 'stopping'): void {
    void this.#channel.send(type === 'running' ? { type, version: VERSION } : { type });
  }

  /** Adopts a container in which the old agent may still have calls. */
  async adoptShared(
    id: string,
    target: Target,
    find: () => Promise<{ sandbox: Sandbox }>,
  ): Promise<void> {
    const { pool, launcher } = this.#parts as PredecessorParts;
    const callIds = this.#holdings.calls[id] ?? [];
    const seen = new Promise<Seen>((resolve) => {
      this.#seen.set(id, resolve);
      void this.gone.then(() => resolve({ stdout: '', stderr: '' }));
    });
    const adopt = async (): Promise<Container> => {
      const container = await launcher.adopt(target, async () => {
        const { sandbox } = await find();
        void this.#channel.send({ type: 'attached', id });
        const rest = (name: keyof Seen) =>
          after(
            sandbox[name],
            seen.then((all) => all[name]),
          );
        return { sandbox, output: { stdout: rest('stdout'), stderr: rest('stderr') } };
      });
      if (this.#holdings.spoiled.includes(id)) container.retire();
      return container;
    };
    const slots = await pool.adopt(launcher.workload(target), adopt, callIds.length);
    slots.forEach((slot, at) => {
      const callId = callIds[at] as string;
      const { log, spec } = slot.instance;
      const place = log.enter(callId);
      this.#lend({
        isHeld: ({ calls }) => calls[id]?.includes(callId) ?? false,
        end: (holdings) => {
          // An old agent that died may have left its call running.
          const isSpoiled =
            holdings.spoiled.includes(id) || (holdings === NOTHING && spec.format !== 'port');
          log.leave(place);
          pool.release(slot, isSpoiled || !slot.instance.usable ? 'retire' : 'unused');
        },
      });
    });
  }

  async #lendToKept({
    catalog: { view },
    pool,
    rooms,
    launcher,
    locks,
  }: PredecessorParts): Promise<void> {
    for (const name of this.#holdings.volumes)
      this.#lend({ isHeld: ({ volumes }) => volumes.includes(name), end: locks.reserve(name) });
    for (const [key, { count, ...need }] of Object.entries(this.#holdings.kept)) {
      const target = view.currentTarget(need.owner);
      for (let number = 0; number < count; number++) {
        const isHeld = ({ kept }: Holdings): boolean => (kept[key]?.count ?? 0) > number;
        if (target?.key !== key) this.#lend({ isHeld, end: await rooms.seize(need) });
        else {
          // In the function's own group, so that it counts towards `max_instances`.
          const slots = await pool.adopt(launcher.workload(target), placeholder, 1);
          this.#lend({ isHeld, end: () => slots.forEach((slot) => pool.release(slot, 'retire')) });
        }
      }
    }
  }

  #lend(loan: Loan): void {
    if (loan.isHeld(this.#holdings)) this.#loans.add(loan);
    else loan.end(this.#holdings);
  }

  #update(holdings: Holdings): void {
    const tokens = this.#parts?.tokens;
    this.#holdings = holdings;
    for (const loan of this.#loans)
      if (!loan.isHeld(holdings) && this.#loans.delete(loan)) loan.end(holdings);
    for (const parent of holdings.parents)
      if (tokens && !this.#parents.has(parent.token))
        this.#parents.set(parent.token, tokens.admit(parent));
    if (holdings === NOTHING) for (const parent of this.#parents.values()) tokens?.retire(parent);
  }

  async #ask<Type extends ToSuccessor['type']>(message: ToPredecessor, type: Type) {
    const answer = this.#channel.next(type);
    await this.#channel.send(message);
    const answered = await answer;
    if (answered) return answered;
    throw new HotfnError('unavailable', 'the agent that was to be replaced has ended');
  }
}
