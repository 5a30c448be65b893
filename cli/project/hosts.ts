import { plainLabel } from '../../common';
import { type FuncFile, mapFunctions } from './func-file';
import { APP_IN_HOST } from './func-schema';

/** A name as one label of a domain. */
export function hostLabel(name: string): string {
  return plainLabel(name).slice(0, 63).replace(/-$/, '') || 'app';
}

export function mapHosts(file: FuncFile, change: (host: string) => string): FuncFile {
  return mapFunctions(file, (fn) => ({
    ...fn,
    triggers: fn.triggers.map((one) => (one.host ? { ...one, host: change(one.host) } : one)),
  }));
}

/** Puts the app's name for `{app}` in each `host`, so that one file can go to several apps. */
export function withAppInHosts(file: FuncFile, app: string): FuncFile {
  return mapHosts(file, (host) => host.replaceAll(APP_IN_HOST, hostLabel(app)));
}
