/** Answers 200 for `?domain=NAME` if a trigger serves that name. Caddy and the proxy ask it. */
export const DOMAIN_CHECK_PATH = '/v2/domains/check';

/**
 * A proxy sets this to `triggers` or `calls`, and the agent then serves the request only on those
 * routes. It can only take rights away, so it is believed from anyone.
 */
export const ROUTES_HEADER = 'fn-routes';

const LABEL = '[a-z\\d_](?:[a-z\\d_-]{0,61}[a-z\\d_])?';
/** Two labels or more, of which the last starts with a letter: never an address, or `localhost`. */
const DOMAIN = new RegExp(`^(?=.{1,253}$)(?:${LABEL}\\.)+(?=[a-z])${LABEL}$`);

/** The name in a `Host` header as triggers spell it, unless it is one that no trigger can have. */
export function domainIn(host: string | undefined): string | undefined {
  const name = host?.replace(/\.?(:\d*)?$/, '').toLowerCase();
  return name && DOMAIN.test(name) ? name : undefined;
}

/** A name in the characters that a label of a domain may have. It is not cut to length, and may be empty. */
export function plainLabel(name: string): string {
  const letters = name.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase();
  return letters.replace(/[^a-z0-9]+/g, '-').replace(/^-|-$/g, '');
}

/** The wildcard that covers a name. As in a certificate, it stands for one label. */
export function wildcardOf(name: string): string {
  return `*${name.slice(name.indexOf('.'))}`;
}

/** Why `host`, in lower case, cannot be a trigger's, if it cannot. */
export function hostProblem(host: string): string | undefined {
  if (/[:/]/.test(host)) return 'must be a name alone, with no scheme, port or path';
  if (/[^ -~]/.test(host)) return 'must be ASCII; write an international name in its xn-- form';
  if (DOMAIN.test(host.replace(/^\*\./, 'a.'))) return undefined;
  return 'must be a domain, such as api.shop.example or *.shop.example';
}
