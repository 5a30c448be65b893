import type { InstanceStatus } from '../../common';
import type { Hold, Holds } from '../leases/holds';
import type { Clock } from '../system/clock';

const PREFIX = 'worker ';
const HOLD_MS = 30_000;
const RENEW_MS = 5000;
/** An instance whose hold cannot be renewed is stopped this long before another agent could start it. */
const STOP_MARGIN_MS = 12_000;
/** After giving an instance up, an agent leaves it to the others for this long. */
const PAUSE_MS = 10_000;

/** An instance that this agent may run. */
export interface Wanted {
  /** As `<function's id> <number>`. */
  name: string;
  fnId: string;
  /** Only this agent can run it, so it does not wait for a hold, or stop without one. */
  isTied: boolean;
  fits: boolean;
}

interface Claim {
  hold: Hold;
  renewedAt: number;
  published: string;
}

/** Decides which of the workers' instances are this agent's, when it shares its database with others. */
export class Claims {
  readonly #holds: Holds;
  readonly #clock: Clock;
  readonly #claims = new Map<string, Claim>();
  readonly #pausedUntil = new Map<string, number>();
  /** The instances that were wanted at the last look at the store. */
  #asked = new Set<string>();

  constructor(holds: Holds, clock: Clock) {
    this.#holds = holds;
    this.#clock = clock;
  }

  /** Gives nothing until the store has been asked. */
  isOurs({ name, isTied }: Wanted): boolean | undefined {
    const claim = this.#claims.get(name);
    if (isTied) return true;
    if (this.#pausedUntil.has(name)) return false;
    if (!claim) return this.#asked.has(name) ? false : undefined;
    return this.#clock.now() - claim.renewedAt < HOLD_MS - STOP_MARGIN_MS;
  }

  giveUp(name: string): void {
    this.#pausedUntil.set(name, this.#clock.now() + PAUSE_MS);
  }

  /**
   * Renews and releases this agent's holds, and takes free ones. It takes only one new instance of a
   * function at a time, so that the other agents get their share. `statusOf` gives nothing once an
   * instance has stopped.
   */
  async update(
    wanted: Wanted[],
    statusOf: (name: string) => InstanceStatus | undefined,
  ): Promise<void> {
    for (const [name, until] of this.#pausedUntil)
      if (until <= this.#clock.now()) this.#pausedUntil.delete(name);
    const names = new Set(wanted.map(({ name }) => name));
    for (const [name, claim] of this.#claims) {
      const status = statusOf(name);
      if (status || (names.has(name) && !this.#pausedUntil.has(name)))
        await this.#renew(name, claim, status);
      else await this.#holds.release(claim.hold).then(() => this.#claims.delete(name));
    }
    const unclaimed = wanted.filter(
      ({ name }) => !this.#claims.has(name) && !this.#pausedUntil.has(name),
    );
    const held = new Map(
      (unclaimed.length > 0 ? await this.#holds.list(PREFIX) : []).map((one) => [one.name, one]),
    );
    const served = new Set<string>();
    for (const { name, fnId, fits, isTied } of unclaimed) {
      const holder = held.get(PREFIX + name);
      if (holder ? !holder.isOwn : !isTied && (!fits || served.has(fnId))) continue;
      const renewedAt = this.#clock.now();
      const hold = await this.#holds.take(PREFIX + name, HOLD_MS, true);
      if (hold) this.#claims.set(name, { hold, renewedAt, published: '' });
      if (!holder) served.add(fnId);
    }
    this.#asked = names;
  }

  /** What the other agents have said of their instances. */
  async others(): Promise<{ fnId: string; status: InstanceStatus }[]> {
    const others = (await this.#holds.list(PREFIX)).filter(({ isOwn }) => !isOwn);
    return others.map(({ name, doc = { state: 'starting', restarts: 0 } }) => ({
      fnId: name.split(' ')[1] ?? '',
      status: doc as InstanceStatus,
    }));
  }

  async #renew(name: string, claim: Claim, status: InstanceStatus | undefined): Promise<void> {
    const renewedAt = this.#clock.now();
    const published = JSON.stringify(status);
    if (renewedAt - claim.renewedAt < RENEW_MS && published === claim.published) return;
    if (await this.#holds.renew(claim.hold, HOLD_MS, status))
      Object.assign(claim, { renewedAt, published });
    else this.#claims.delete(name);
  }
}
