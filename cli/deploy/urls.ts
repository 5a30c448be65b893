import { endpointOf, type Trigger } from '../api/types';
import type { Release } from './request';

/** A trigger as `deploy` and `dev` list it. The agent gives one that has a `host` its domain's URL. */
export function describeTrigger(trigger: Trigger): string {
  const { type, source, methods } = trigger;
  const only = methods ? `  (${methods.join(', ')})` : '';
  return `${type}  ${type === 'http' ? endpointOf(trigger) : source}${only}`;
}

/** How to call a function that has no HTTP trigger. `command` runs the CLI against its agent. */
export function describeOtherWay(
  { fn, triggers }: Release,
  { origin, app, command = 'hotfn' }: { origin: string; app: string; command?: string },
): string | undefined {
  if (fn.format === 'worker' || triggers.some(({ type }) => type === 'http')) return undefined;
  if (fn.integration === 'faaslang') return `http  ${origin}/s/${app}/${fn.name}/`;
  // Its URL would need a token, which the command knows how to get.
  const needsToken = fn.private || fn.expose === 'triggers';
  return `invoke  ${needsToken ? `${command} invoke ${app} ${fn.name}` : endpointOf(fn)}`;
}

/** What `init` writes suits a laptop, and leads nowhere once the agent is on a server. */
export function adviceOnHosts(triggers: Trigger[], origin: string): string | undefined {
  const isHere = (url: string): boolean =>
    URL.canParse(url) && /(^|\.)localhost$|^127\.|^\[::1\]$/.test(new URL(url).hostname);
  const urls = triggers.filter(({ type }) => type === 'http').map(endpointOf);
  const isLocalOnly = urls.length > 0 && urls.every((url) => /\.localhost\b/.test(url ?? ''));
  if (!isLocalOnly || isHere(origin)) return undefined;
  return "A name under .localhost works only on the agent's machine. Set `host` to your domain.";
}
