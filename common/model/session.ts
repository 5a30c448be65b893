// The messages on the WebSocket of `hotfn run` and `hotfn exec`. Text messages are JSON. A binary
// one from the client is stdin. One from the agent is output, after a byte that names its stream.

export const STREAM_BYTES = { stdout: 1, stderr: 2 } as const;

export interface TerminalSize {
  columns: number;
  rows: number;
}

/** The first one has `command`, and a `terminal` if one is wanted. A later `terminal` resizes it. */
export interface ClientMessage {
  command?: string[];
  terminal?: TerminalSize;
  stdin_ended?: boolean;
}

/** The agent's last message has one of these. */
export interface AgentMessage {
  exit_code?: number;
  error?: string;
}
