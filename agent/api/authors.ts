import type { IncomingHttpHeaders } from 'node:http';
import {
  type Author,
  GIT_CLEAN_HEADER,
  GIT_COMMIT_HEADER,
  type GitState,
  HotfnError,
} from '../../common';
import { authoredBy } from '../catalog/authors';
import type { Catalog } from '../catalog/catalog';
import type { Principal } from './principal';

/** The catalog as an endpoint has it. Every change that is made through it is its request's author's. */
export type ManagedCatalog = Pick<
  Catalog,
  'change' | 'dryRun' | 'code' | 'spread' | 'catchUp' | 'refresh' | 'isShared'
>;

export function authorOf({ name, token }: Principal, headers: IncomingHttpHeaders): Author {
  return { name, token, git: gitStateIn(headers) };
}

export function catalogFor(author: Author, catalog: ManagedCatalog): ManagedCatalog {
  return {
    isShared: catalog.isShared,
    change: (rule, ids) => catalog.change(authoredBy(author, rule), ids),
    dryRun: (rule, ids) => catalog.dryRun(authoredBy(author, rule), ids),
    code: (...args) => catalog.code(...args),
    spread: () => catalog.spread(),
    catchUp: () => catalog.catchUp(),
    refresh: () => catalog.refresh(),
  };
}

function gitStateIn(headers: IncomingHttpHeaders): GitState | undefined {
  const commit = headers[GIT_COMMIT_HEADER]?.toString();
  if (commit === undefined) return undefined;
  if (/^[0-9a-f]{7,64}$/.test(commit))
    return { commit, clean: headers[GIT_CLEAN_HEADER] === 'true' };
  throw new HotfnError('invalid', 'Fn-Git-Commit must be the hash of a commit');
}
