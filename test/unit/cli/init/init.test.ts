import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { init } from '../../../../cli/init/init';
import { readSource } from '../../../../cli/build/source/source';
import { loadFunction } from '../../../../cli/project/func-file';
import { folder } from '../folders';

const PROJECT = {
  'package.json': JSON.stringify({ dependencies: { dotenv: '*' } }),
  'index.js': "require('dotenv-flow'); require('./prod.env'); exports.handler = () => 1;",
  '.env': 'KEY=1',
};

/** Runs `init` in a folder with these files, and gives what it printed. */
function initIn(files: Record<string, string>, options = {}) {
  const dir = folder(files);
  let printed = '';
  const spies = [process.stdout, process.stderr].map((stream) =>
    jest.spyOn(stream, 'write').mockImplementation((text) => Boolean((printed += String(text)))),
  );
  try {
    init(dir, { version: '0.0.1', ...options }, {});
  } finally {
    for (const spy of spies) spy.mockRestore();
  }
  return { dir, printed };
}

test('after init, no .env goes into the image though the code reads it', async () => {
  const others = { 'api/.env.local': '', 'prod.env': '', '.env.example': '' };
  const { dir, printed } = initIn({ ...PROJECT, ...others });
  const { code, warnings } = await readSource(loadFunction(dir));
  expect([...code.keys()].filter((path) => path.includes('env'))).toEqual(['.env.example']);
  expect(warnings).toEqual([]);
  expect(printed).toContain(`hotfn secret import demo ${dir}/.env\n`);
});

test('the .dockerignore lets nothing in that would otherwise stay out', async () => {
  const { dir } = initIn({ ...PROJECT, '.git/HEAD': '', '.npmrc': '', '.aws/.env.example': '' });
  const { code } = await readSource(loadFunction(dir));
  expect([...code.keys()]).toEqual(['.dockerignore', 'func.yml', 'index.js', 'package.json']);
});

test('a template gets one too, which says how to import a .env', () => {
  const { dir, printed } = initIn({}, { template: 'python' });
  expect(readFileSync(join(dir, '.dockerignore'), 'utf8')).toContain('hotfn secret import');
  expect(printed).not.toContain('.env');
});

test("the user's .dockerignore is left alone, and what it lacks is named", () => {
  const { dir, printed } = initIn({ ...PROJECT, '.dockerignore': 'docs' });
  expect(readFileSync(join(dir, '.dockerignore'), 'utf8')).toBe('docs');
  expect(printed).toContain('Add .env to ');
});

test('a function that exists already keeps its .env', () => {
  const { dir } = initIn({ ...PROJECT, 'func.yml': '' }, { force: true });
  expect(existsSync(join(dir, '.dockerignore'))).toBe(false);
});
