import { CliError } from '../errors';

/** An agent that listens on the loopback of a machine which `ssh` can reach. */
export interface SshAddress {
  /** As `ssh` takes it: `host` or `user@host`. */
  destination: string;
  /** The ssh server's. When absent, the user's ssh config decides. */
  port?: string;
}

export interface AgentAddress {
  /** Through ssh, this is the agent's URL on its own machine. */
  url: URL;
  ssh?: SshAddress;
}

const AGENT_PORT = '8080';
const SSH_URL =
  /^ssh:\/\/(\w[\w.@-]*@)?(?:(\w[\w.-]*)|\[([\da-f:]+)\])(?::(\d+))?\/?(?:\?port=(\d+))?$/i;

export function parseHttpUrl(text: string, what: string): URL {
  const full = text.includes('://') ? text : `http://${text}`;
  if (/^https?:/i.test(full) && URL.canParse(full)) return new URL(full);
  throw new CliError(`${what} must be an http or https URL, not "${text}"`);
}

/** `what` says where the text is from, for an error. */
export function parseAgentAddress(text: string, what: string): AgentAddress {
  if (!/^ssh:/i.test(text)) return { url: parseHttpUrl(text, what) };
  const [, user = '', name, ipv6, port, agentPort = AGENT_PORT] = SSH_URL.exec(text) ?? [];
  const host = name ?? ipv6;
  const isPort = (digits = '22'): boolean => Number(digits) >= 1 && Number(digits) <= 65_535;
  if (!host || !isPort(port) || !isPort(agentPort)) {
    // The text is not quoted, since it may hold a password.
    throw new CliError(
      `${what} must have the form ssh://[USER@]HOST[:SSH_PORT][?port=AGENT_PORT], with no password`,
    );
  }
  return { url: new URL(`http://127.0.0.1:${agentPort}`), ssh: { destination: user + host, port } };
}
