import { isWebApp } from '../../common';

// Every key that `init` writes, apart from those that say how the code runs.

export type Keys = Record<string, unknown>;

export const NODE_RUNTIME = 'node24';

/** Safer than what a func.yml without them gets, which must stay as it was released. */
const SAFE_DEFAULTS = { network: 'isolated', expose: 'triggers' };

interface NewFunction {
  name: string;
  version: string;
  /** How the code runs: from a template, or from what was found. */
  runs: Keys;
  /** From flags. */
  settings: object;
  /** Whether its trigger takes one path or all those below it, if it has one. */
  trigger: 'path' | 'tree' | undefined;
}

export function keysOf({ name, version, runs, settings, trigger }: NewFunction): Keys {
  const isTree = trigger === 'tree' || isWebApp(runs);
  const source = `/${name}${isTree ? '/*' : ''}`;
  return {
    schema_version: 20180708,
    name,
    version,
    ...runs,
    ...SAFE_DEFAULTS,
    // A service is called at URLs of its own, which are no triggers.
    ...(runs.integration === 'faaslang' && { expose: undefined }),
    ...settings,
    triggers: trigger && [{ name: name.replace(/[^\w-]/g, '-'), type: 'http', source }],
  };
}
