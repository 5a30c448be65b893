import { isWebApp } from '../../common';
import { APP_IN_HOST } from '../project/func-schema';
import { hostLabel } from '../project/hosts';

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
  /** Whether its trigger takes one path, all those below it, or a whole host, if it has one. */
  trigger: 'path' | 'tree' | 'host' | undefined;
  /** Where a volume is to be mounted. */
  volumePath?: string;
}

/** A volume belongs to the app, so it is named after the function. */
export const volumeNameFor = (name: string): string => `${hostLabel(name).slice(0, 59)}-data`;

export function keysOf({ name, version, runs, settings, trigger, volumePath }: NewFunction): Keys {
  const { processes, ...own } = runs as Keys & { processes?: Record<string, Keys> };
  const isTree = trigger === 'tree' || isWebApp(own);
  const place =
    trigger === 'host'
      ? { source: '/*', host: `${hostLabel(name)}.${APP_IN_HOST}.localhost` }
      : { source: `/${name}${isTree ? '/*' : ''}` };
  const triggers = trigger && [{ name: name.replace(/[^\w-]/g, '-'), type: 'http', ...place }];
  const shared = processes ? true : undefined;
  return {
    schema_version: 20180708,
    name,
    version,
    ...own,
    volumes: volumePath && [{ name: volumeNameFor(name), path: volumePath, shared }],
    ...SAFE_DEFAULTS,
    // A service is called at URLs of its own, which are no triggers.
    ...(runs.integration === 'faaslang' && { expose: undefined }),
    ...settings,
    triggers: processes || own.format === 'worker' ? undefined : triggers,
    processes: processes?.web ? { ...processes, web: { ...processes.web, triggers } } : processes,
  };
}
