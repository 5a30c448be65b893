import type { Finding } from './finding';

/** The official SDKs, on npm and on PyPI. */
export const MCP_PACKAGES = ['@modelcontextprotocol/sdk', '@modelcontextprotocol/server', 'mcp'];

/**
 * An MCP session lives in one container's memory, and each client holds a stream open for it.
 * So the stream must outlast `timeout`, and the one container must outlast a quiet client.
 */
const SESSION_KEYS = {
  stream_timeout: 86_400,
  idle_timeout: 3600,
  max_instances: 1,
  concurrency: 1000,
};

export function withMcpSessions(finding: Finding): Finding {
  const { format, integration } = finding.keys;
  if (format !== 'port' && integration !== 'fetch') return finding;
  const what = `${finding.what}, which uses the MCP SDK`;
  return { ...finding, what, keys: { ...finding.keys, ...SESSION_KEYS } };
}
