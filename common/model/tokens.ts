// What an app's tokens may do.

export const SCOPES = ['call', 'emit', 'read', 'deploy'] as const;

export type Scope = (typeof SCOPES)[number];

/** What a token with no scope, or a service token, may do. */
export const DEFAULT_SCOPES: Scope[] = ['call', 'emit'];

/** `deploy` runs any code in the app, so withholding the other scopes from it would protect nothing. */
export function impliedScopes(scopes: Scope[] = DEFAULT_SCOPES): readonly Scope[] {
  return scopes.includes('deploy') ? SCOPES : scopes;
}

/** What the admin has given to an app, for its `deploy` tokens to use. */
export interface Grants {
  /** Repositories, each whole or as a prefix and `*`. */
  images: string[];
  networks: string[];
  /** Each covers the names below it too. */
  domains: string[];
}

/** What `GET /v2/whoami` answers. */
export interface Identity {
  admin: boolean;
  name: string;
  /** All that it may do, with the scopes that others imply. */
  scopes: readonly Scope[];
  /** The rest is absent for the admin. */
  token_id?: string;
  app_id?: string;
  app_name?: string;
  expires_at?: string;
}
