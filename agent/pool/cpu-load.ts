import type { Group, Replica } from './group';
import { spreadFor } from './scaling';
import type { Instance } from './workload';

export const SAMPLE_MS = 1000;

/**
 * Sets each group's `spread` by the processor time that its containers use. Only a group whose
 * calls overlap is sampled, since a sample costs the engine as much as a hundred calls.
 */
export class CpuLoad<I extends Instance> {
  readonly #cores: number;
  readonly #last = new WeakMap<Replica<I>, { at: number; cpuMs: number }>();
  readonly #sampling = new WeakSet<Group<I>>();

  constructor(cores: number) {
    this.#cores = cores;
  }

  async sample(group: Group<I>): Promise<void> {
    if (group.concurrency === 1 || this.#sampling.has(group)) return;
    const calls = group.peakCalls;
    group.peakCalls = group.calls;
    if (calls < 2) {
      group.spread = 1;
      return;
    }
    this.#sampling.add(group);
    const used = await Promise.all(group.ready.map((replica) => this.#coresUsed(replica)));
    this.#sampling.delete(group);
    if (used.includes(undefined)) return;
    const { cpuLimit } = group.workload;
    group.spread = spreadFor({ used: used as number[], cpuLimit, calls, cores: this.#cores });
  }

  /** Since the last sample, if that was recent enough to say anything of now. */
  async #coresUsed(replica: Replica<I>): Promise<number | undefined> {
    if (replica.slots.length === 0 && performance.now() - replica.since > SAMPLE_MS) return 0;
    const cpuMs = (await replica.instance.cpuMs?.()) ?? 0;
    const at = performance.now();
    const last = this.#last.get(replica);
    this.#last.set(replica, { at, cpuMs });
    if (!last?.cpuMs || at - last.at > 5 * SAMPLE_MS) return undefined;
    return Math.max(0, cpuMs - last.cpuMs) / (at - last.at);
  }
}
