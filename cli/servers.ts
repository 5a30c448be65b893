import type { Embedding } from '../agent/main/embedding';
import type { ProxyFlags } from '../agent/proxy/main';
import type { Flags as AgentFlags } from '../agent/main/settings';

// The only file of the CLI that imports the agent. Each server is loaded only to be run.

export { DRIVERS } from '../agent/drivers';
export { reportFailure } from '../agent/handover/keeper';
export type { AgentFlags, Embedding, ProxyFlags };

export async function runAgent(
  flags: AgentFlags,
  embedding?: Embedding,
  environment?: () => NodeJS.ProcessEnv,
): Promise<void> {
  return (await import('../agent/main/run-agent.js')).runAgent(flags, embedding, environment);
}

export async function withControlPath<Result>(
  dataDir: string,
  use: (path: string) => Promise<Result>,
): Promise<Result> {
  return (await import('../agent/handover/control.js')).withControlPath(dataDir, use);
}

export function loadBackups(): Promise<typeof import('../agent/main/backups.js')> {
  return import('../agent/main/backups.js');
}

export async function runProxy(flags: ProxyFlags): Promise<void> {
  return (await import('../agent/proxy/main.js')).runProxy(flags);
}
