import type { Embedding } from '../agent/main/embedding';
import type { ProxyFlags } from '../agent/proxy/main';
import type { Flags as AgentFlags } from '../agent/main/settings';

// The only file of the CLI that imports the agent. Each server is loaded only to be run.

export { DRIVERS } from '../agent/drivers';
export type { AgentFlags, Embedding, ProxyFlags };

export async function runAgent(flags: AgentFlags, embedding?: Embedding): Promise<void> {
  return (await import('../agent/main/run-agent.js')).runAgent(flags, embedding);
}

export function loadBackups(): Promise<typeof import('../agent/main/backup.js')> {
  return import('../agent/main/backup.js');
}

export async function runProxy(flags: ProxyFlags): Promise<void> {
  return (await import('../agent/proxy/main.js')).runProxy(flags);
}
