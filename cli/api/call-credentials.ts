import type { OutgoingHttpHeaders } from 'node:http';
import { CALL_PATHS, decode, isId, isLoopback } from '../../common';
import { CliError } from '../errors';
import { Api, route } from './client';
import { findApp, findFnById } from './lookup';

/**
 * The headers that let a call to `url` reach a private function. An agent that has no token lets
 * local programs manage it, and so gives them a service token. Any other agent wants the user's.
 */
export async function credentialsFor(api: Api, url: URL): Promise<OutgoingHttpHeaders> {
  const agent = new URL(api.base);
  const isSameOrigin = url.origin === agent.origin;
  // Through ssh, another name for loopback means this machine and not the agent's.
  const isLocal =
    api.address === api.base && isLoopback(url.hostname) && isLoopback(agent.hostname);
  const isSamePort = url.protocol === agent.protocol && url.port === agent.port;
  const token = isSameOrigin || (isLocal && isSamePort) ? await serviceToken(api, url) : undefined;
  if (token) return { authorization: `Bearer ${token}` };
  return isSameOrigin ? api.credentials : {};
}

async function serviceToken({ address }: Api, { pathname }: URL): Promise<string | undefined> {
  const anonymous = new Api({ HOTFN_API_URL: address });
  try {
    const appId = await appIdOf(anonymous, pathname);
    if (appId === undefined) return undefined;
    return (await anonymous.post<{ token: string }>(route`/v2/apps/${appId}/service-tokens`)).token;
  } catch (error) {
    // The agent has a token, or lacks the function. The call's own answer will say which.
    if (error instanceof CliError) return undefined;
    throw error;
  }
}

/** The app of the function that a path calls. */
async function appIdOf(api: Api, path: string): Promise<string | undefined> {
  const pattern = Object.values(CALL_PATHS).find((one) => one.test(path));
  if (!pattern) return undefined;
  const first = decode(pattern.exec(path)![1]!);
  if (pattern === CALL_PATHS.source) {
    const { id } = await api.get<{ id: string }>(route`/api/v1/functions/${first}`);
    return (await findFnById(api, id)).app_id;
  }
  const mayBeId = pattern === CALL_PATHS.invoke || pattern === CALL_PATHS.event;
  // An app's name may look like an id.
  const fn = mayBeId && isId(first) && (await findFnById(api, first).catch(() => undefined));
  return fn ? fn.app_id : (await findApp(api, first)).id;
}
