import { currentContextName, requireContext } from './store';

/** Which agent a command talks to, and what goes with that agent. */
export interface Connection {
  url: string;
  /** Where the URL is from, for an error about it. */
  origin: string;
  token?: string;
  /** The context that is in use, if one is, and its registry. */
  context?: string;
  registry?: string;
}

const DEFAULT_URL = 'http://127.0.0.1:8080';

let chosen: string | undefined;

/** Takes the `--context` flag, which outranks the environment. */
export function chooseContext(name: string): void {
  chosen = name;
}

export function chosenContextName(): string | undefined {
  return chosen ?? (process.env.HOTFN_CONTEXT || process.env.FN_CONTEXT || currentContextName());
}

/** A context is not mixed with a URL from the environment, so that no token goes to the wrong agent. */
export function findConnection(env: NodeJS.ProcessEnv = process.env): Connection {
  const url = env.HOTFN_API_URL || env.FN_API_URL;
  const token = env.HOTFN_TOKEN || env.FN_TOKEN;
  const flag = env === process.env ? chosen : undefined;
  if (url && flag === undefined) {
    return { url, origin: env.HOTFN_API_URL ? 'HOTFN_API_URL' : 'FN_API_URL', token };
  }
  const name = chosenContextName();
  if (name === undefined) return { url: DEFAULT_URL, origin: 'the default URL', token };

  const { path, values } = requireContext(name);
  return {
    url: values['api-url'] || DEFAULT_URL,
    origin: `api-url in ${path}`,
    token: (url ? undefined : token) || values.token,
    context: name,
    registry: values.registry || undefined,
  };
}
