import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { readSource } from '../../../../cli/build/source/source';
import { loadFunction } from '../../../../cli/project/func-file';
import { folder } from '../folders';

const site = (yaml: string, files: Record<string, string> = {}) =>
  folder({ 'func.yml': `runtime: static\n${yaml}`, ...files });
const read = async (dir: string) => readSource(loadFunction(dir));

test("only what is to be published goes into a site's image", async () => {
  const names = ['index.html', '.env', 'app.yaml', 'package.json', 'node_modules/a.js', 'notes.md'];
  const dir = site('', {
    ...Object.fromEntries(names.map((name) => [name, '{}'])),
    '.dockerignore': '*.md',
    'tls.pem': '-----BEGIN PRIVATE KEY-----',
  });
  symlinkSync(folder({ a: '' }), join(dir, 'outside'));
  const { code, warnings } = await read(dir);
  expect([...code.keys()]).toEqual(['public/index.html', 'site.json']);
  expect(warnings).toEqual([expect.stringContaining('outside is not served')]);
});

test('a root that .dockerignore names is served all the same', async () => {
  const { code } = await read(
    site('root: dist', { '.dockerignore': 'dist', 'dist/index.html': '' }),
  );
  expect(code.has('public/index.html')).toBe(true);
});

test.each([
  ['root: ..', "root: must be inside the function's folder"],
  ['root: dist', 'root: there is no folder dist'],
  ['build: make', 'root: is required with `build`'],
  ['spa: true', 'spa: needs an index.html'],
  ['entrypoint: nginx', 'entrypoint: does not apply to a static site'],
  ['format: worker', 'format: a static site is a server'],
])('%j is refused', async (yaml, message) => {
  await expect(read(site(yaml, { 'a.txt': '' }))).rejects.toThrow(message);
});
