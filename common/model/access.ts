export const EXPOSURES = ['all', 'triggers'] as const;

/** Which of a function's routes are open to anyone. */
export type Exposure = (typeof EXPOSURES)[number];

export interface Cors {
  /** Each is `*`, an origin, or an origin whose first label is `*`. */
  origins?: string[];
  methods?: string[];
  headers?: string[];
  credentials?: boolean;
  /** In seconds. */
  max_age?: number;
}

/** What the agent applies to a request before any container or queue. A trigger's outranks its function's. */
export interface RequestPolicy {
  cors?: Cors;
  /** As `100/minute`. */
  rate_limit?: string;
}

export interface Rate {
  calls: number;
  periodMs: number;
}

const PERIOD_MS = { second: 1000, minute: 60_000, hour: 3_600_000 };

export function parseRate(text: string): Rate | undefined {
  const [, calls, period] = /^([1-9]\d{0,8})\/(second|minute|hour)$/.exec(text) ?? [];
  if (!period) return undefined;
  return { calls: Number(calls), periodMs: PERIOD_MS[period as keyof typeof PERIOD_MS] };
}
