import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../support/agent';
import { output, run, tempDir } from '../support/processes';
import { useInstalled } from '../support/use-installed';

// These install the last commit from the npm registry, as a user would. Each may compile SQLite.
const GIT_URL = `git+file://${ROOT}`;
const env = { JOBS: 'max', MAKEFLAGS: '' };
const globally = (prefix: string) => ['install', '--global', '--prefix', prefix];

test('globally, from the tarball of a fresh clone', async () => {
  const [clone, packed, prefix] = [tempDir(), tempDir(), tempDir()];
  await output('git', ['clone', '--quiet', ROOT, clone]);
  await output('npm', ['pack', '--pack-destination', packed], { cwd: clone });
  const tarball = join(packed, readdirSync(packed)[0]);

  await output('npm', [...globally(prefix), '--ignore-scripts', tarball]);
  const bin = join(prefix, 'bin/hotfn');
  expect(await run(bin, ['start', '--port', '0', '--data-dir', tempDir()])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('npm rebuild better-sqlite3'),
  });

  const fresh = tempDir();
  await output('npm', [...globally(fresh), tarball], { env });
  await useInstalled(join(fresh, 'bin/hotfn'));
});

test('into a project, from a git URL', async () => {
  const cwd = tempDir();
  writeFileSync(join(cwd, 'package.json'), '{}');
  await output('npm', ['install', GIT_URL], { cwd, env });
  await useInstalled(join(cwd, 'node_modules/.bin/hotfn'));
});

test('globally, from a git URL', async () => {
  const { code, stderr } = await run('npm', [...globally(tempDir()), GIT_URL], { env });
  expect([code, stderr]).toEqual([1, expect.stringContaining('needs the flag --install-links')]);

  const prefix = tempDir();
  await output('npm', [...globally(prefix), '--install-links', GIT_URL], { env });
  await useInstalled(join(prefix, 'bin/hotfn'));
});
