import { CALL_PATHS, digestOfName, isId } from '../../common';

export interface Candidate {
  readonly url: string;
  readonly inFlight: number;
  /** The digests of the names whose functions run only there, because of their volumes. */
  readonly homeOf?: ReadonlySet<number>;
}

/** How far above the average an agent's load may go before calls pass it by. */
const HEADROOM = 1.25;
const PATTERNS = Object.values(CALL_PATHS);

/**
 * What calls to one function have in common, or `undefined` if the path is not a call. The proxy
 * has no catalog, so for a trigger it is the app and the first segment of the source.
 */
export function affinityOf(path: string): string | undefined {
  for (const pattern of PATTERNS) {
    const [, first, rest = ''] = pattern.exec(path) ?? [];
    if (first === undefined) continue;
    return isId(first) || pattern === CALL_PATHS.source
      ? first
      : `${first}/${rest.split('/')[1] ?? ''}`;
  }
  return undefined;
}

/**
 * Rendezvous hashing with bounded loads. Every proxy ranks the agents alike for a key, so a
 * function stays on its first agent, and an agent's coming or going moves only its own functions.
 * Calls spill to the next in rank once an agent has `spillAt` in flight and more than its share.
 */
export function choose<Agent extends Candidate>(
  agents: Agent[],
  key: string,
  spillAt: number,
): Agent | undefined {
  const home = agents.find(({ homeOf }) => homeOf?.has(digestOfName(key.split('/')[0] ?? '')));
  if (home) return home;
  const total = agents.reduce((sum, { inFlight }) => sum + inFlight, 1);
  const bound = Math.max(spillAt, (HEADROOM * total) / agents.length);
  let best = undefined as Agent | undefined;
  let bestScore = -1;
  for (const agent of agents) {
    const score = agent.inFlight < bound ? digestOfName(`${agent.url} ${key}`) : -1;
    if (score > bestScore) {
      best = agent;
      bestScore = score;
    }
  }
  return best;
}
