import { endpoint } from '../endpoint';

/** Resolves once a new agent serves. `installed` is a Node and a script, in place of those that run. */
export type Restart = (installed?: string[]) => Promise<{ version: string; pid: number }>;

export const restartEndpoints = [
  endpoint({
    method: 'post',
    path: '/v2/system/restart',
    summary:
      'Replace the agent with the version now installed and its current settings, with no outage',
    handle: ({ restart }) => restart(),
  }),
];
