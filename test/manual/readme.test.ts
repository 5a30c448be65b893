// Follows the README in a fresh clone of the last commit, and then docs/guides/first-function.md with
// the command that the README has installed. Only the port differs from what is printed.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../support/agent';
import { eventually, request } from '../support/http';
import { Listings } from '../support/markdown';
import { freePort, output, tempDir } from '../support/processes';
import { Terminal } from './terminal';

const [clone, prefix] = [tempDir(), tempDir()];
const readme = new Listings('README.md');
const install = readme.next('sh');

async function openTerminal(cwd?: string) {
  const port = await freePort();
  return new Terminal({
    cwd,
    env: {
      npm_config_prefix: prefix,
      PATH: `${prefix}/bin:${process.env.PATH}`,
      HOTFN_PORT: String(port),
      HOTFN_API_URL: `http://127.0.0.1:${port}`,
    },
    replacements: [
      [/^hotfn dev\b/g, `hotfn dev --port ${port}`],
      ['localhost:8080', `localhost:${port}`],
    ],
  });
}

describe('the README', () => {
  let terminal: Terminal;
  afterEach(() => terminal.interrupt());

  test('installs the command', async () => {
    await output('git', ['clone', '--quiet', ROOT, clone]);
    terminal = await openTerminal(clone);
    await terminal.type(install);
    expect(await terminal.type('command -v hotfn')).toBe(`${prefix}/bin/hotfn\n`);
  });

  test('serves an app with `hotfn dev`', async () => {
    expect(await terminal.type(readme.next('sh'))).toContain('Hello you');
  });

  test('deploys it, and opens the console', async () => {
    const [url] = /http:\S+(?=#key=)/.exec(await terminal.type(readme.next('sh')))!;
    expect((await request(url)).text).toContain('<title>');
  });

  test('has a `make run` that serves, and a `make test` that runs the tests', async () => {
    const [run, test] = readme.next('sh').trim().split('\n');
    expect(await terminal.type(run)).toMatch(/The function answered: .*hotfn/);
    // The whole suite is too long to run inside a test, so make only prints its commands.
    expect(await terminal.type(test.replace('make', 'make --dry-run'))).toContain('npx jest');
    expect(readme.unread).toEqual([]);
  });
});

test('first-function.md works from start to end', async () => {
  const guide = new Listings('docs/guides/first-function.md');
  const terminal = await openTerminal();
  const type = () => terminal.type(guide.next('sh'));
  const read = (name: string) => readFileSync(join(terminal.cwd, name), 'utf8');
  const write = (name: string, text: string) => writeFileSync(join(terminal.cwd, name), text);

  expect(guide.next('sh')).toBe(install);
  await type();
  expect(read('func.js')).toBe(guide.next('js'));
  expect(read('func.yml')).toBe(guide.next('yaml').replace(/ #.*/g, ''));
  await type();
  await type();
  await terminal.interrupt();

  await type();
  expect(await type()).toMatch(/^(ok .*\n)+$/);
  await type();
  await type();
  const watch = guide.next('sh');
  await eventually(async () => expect(await terminal.type(watch)).toMatch(/call .*success/s));

  await type();
  write('func.yml', read('func.yml') + guide.next('yaml'));
  write('func.js', guide.next('js'));
  await type();
  await eventually(async () =>
    expect(await terminal.type('hotfn logs demo greet -n 1')).toContain('the key is [redacted]'),
  );

  await type();
  await eventually(async () =>
    expect(await terminal.type('hotfn calls show "$id"')).toContain('Welcome Grace'),
  );

  write('func.yml', read('func.yml').replace(/^triggers:\n( .*\n)+/m, guide.next('yaml')));
  expect(await type()).toMatch(/cron +\* \* \* \* \*.*NEXT TICK/s);
  await type();
  expect(await terminal.type('hotfn list apps')).not.toContain('demo');
  expect(guide.unread).toEqual([]);
});
