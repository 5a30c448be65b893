import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { GIT_CLEAN_HEADER, GIT_COMMIT_HEADER } from '../../common';

const GIT_MS = 10_000;

/** The headers that tell the agent which commit a folder is at. There are none without git, or outside a repository. */
export async function gitHeaders(dir: string): Promise<Record<string, string>> {
  const args = ['--no-optional-locks', 'status', '--porcelain=v2', '--branch', '--no-ahead-behind'];
  const options = { cwd: dir, timeout: GIT_MS, maxBuffer: Infinity };
  const { stdout } = await promisify(execFile)('git', args, options).catch(() => ({ stdout: '' }));
  const commit = /^# branch\.oid ([0-9a-f]+)$/m.exec(stdout)?.[1];
  if (!commit) return {};
  // Every line that is not a comment names a changed or untracked file.
  return { [GIT_COMMIT_HEADER]: commit, [GIT_CLEAN_HEADER]: String(!/^[^#\n]/m.test(stdout)) };
}
