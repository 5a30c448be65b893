// What `/v2/apps/{id}/history` answers, for the CLI and the console.

/** A client names the commit that it deploys from in these headers. */
export const GIT_COMMIT_HEADER = 'fn-git-commit';
export const GIT_CLEAN_HEADER = 'fn-git-clean';

/** The authors that are no app's token. */
export const ADMIN_NAME = 'admin';
export const AGENT_NAME = 'hotfn';

/** Who makes a change. A change with no author is the agent's own. */
export interface Author {
  name: string;
  /** Absent for the admin. */
  token?: { id: string; app_id: string };
  git?: GitState;
  /** Its revisions are copies of earlier ones. */
  isRollback?: boolean;
}

/** The client's word: the agent cannot check it. */
export interface GitState {
  commit: string;
  /** Whether the working tree had no uncommitted changes. */
  clean: boolean;
}

export type HistoryAction =
  | 'create'
  | 'delete'
  | 'deploy'
  | 'rollback'
  | 'canary'
  | 'traffic'
  | 'tag'
  | 'config'
  | 'settings'
  | 'trigger'
  | 'secret'
  | 'token'
  | 'volume'
  | 'preview'
  | 'alert'
  | 'run'
  | 'exec';

/** One change to an app, or to one of its functions. It names keys, and holds none of their values. */
export interface HistoryEntry {
  time: string;
  /** A token's name, or its id if it has none; `admin`; or `hotfn` for what the agent decided. */
  author: string;
  token_id?: string;
  /** The chief part of the change. `text` has all of it. */
  action: HistoryAction;
  function?: string;
  /** The revision that it made. */
  revision?: number;
  text: string;
  git?: GitState;
}

export function describeGit(git: GitState | undefined): string {
  return git ? git.commit.slice(0, 7) + (git.clean ? '' : ' (dirty)') : '';
}
