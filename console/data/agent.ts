import { type Identity, type Scope, SCOPES } from '../../common/model/tokens';
import { outage, RequestError } from './api';
import { Cell, useCell } from './cell';
import { poll, read } from './polling';
import type { Status } from './types';

// What every page must know of the agent: whether it is well, and what the CLI's token may do there.

const WATCH_MS = 1000;
const SILENT_MS = 5000;
const IDENTITY_MS = 60_000;

/** What is wrong with the agent, although it answers. */
export const agentProblem = new Cell<{ title: string; message: string } | undefined>(undefined);
/** Absent until the agent has said it. */
export const identity = new Cell<Identity | undefined>(undefined);

export function watchAgent(): void {
  poll(async (signal) => {
    try {
      const { problem } = await read<Status>('/v2/status?brief=true', signal, SILENT_MS);
      agentProblem.set(
        problem ? { title: 'The agent cannot take calls', message: problem } : undefined,
      );
    } catch (error) {
      const { code, message, isOutage } = error as RequestError;
      // A process that is frozen, or a network that drops packets, gives no error at all.
      if (code === 'timeout') outage.set({ cause: 'agent_silent', message });
      else
        agentProblem.set(
          isOutage ? undefined : { title: 'The agent does not give its status', message },
        );
    }
    return WATCH_MS;
  });
  poll(async (signal) => {
    try {
      identity.set(await read<Identity>('/v2/whoami', signal));
    } catch (error) {
      if (!(error instanceof RequestError && error.code === 'not_found')) return WATCH_MS;
      // An agent of 0.2.0 lacks the route, and lets only the admin in.
      identity.set({ admin: true, name: 'admin', scopes: SCOPES });
    }
    return IDENTITY_MS;
  });
}

export function useMay(scope: Scope): boolean {
  return useCell(identity)?.scopes.includes(scope) ?? false;
}

/** Whether the agent answers, and can take calls. */
export function useIsWell(): boolean {
  const isOut = useCell(outage) !== undefined;
  return useCell(agentProblem) === undefined && !isOut;
}
