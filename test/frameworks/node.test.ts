import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { writeFolder } from '../support/deploy-folder';
import { eventually } from '../support/http';
import { agent, checkPage, deploy, edit, generate, hotfn, initAndDeploy, written } from './support';

const LOGO = '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"><circle r="9"/></svg>';

test('a folder with index.html', async () => {
  const { url, call } = await initAndDeploy(
    written('plain', {
      'index.html':
        '<link rel=stylesheet href=/a.css><body><img src=/logo.svg><script src=/a.js></script>',
      'a.css': 'body { color: red }',
      'a.js': 'document.body.append("From a script")',
      'logo.svg': LOGO,
    }),
  );
  expect(url).toBe(`http://plain.shop.localhost:${new URL(agent.url).port}/`);
  await checkPage(url, 'From a script', ['stylesheet', 'script', 'image']);
  expect((await call('/func.yml')).status).toBe(404);
});

test('Vite with React', async () => {
  const dir = await generate(
    'vite',
    'npx -y create-vite@latest vite --template react-ts --no-interactive',
  );
  const { url, call } = await initAndDeploy(dir);
  const page = await checkPage(`${url}any/route`, /count is 0/i, ['stylesheet', 'script', 'image']);
  await page.getByText(/count is 0/i).click();
  await page.getByText(/count is 1/i).waitFor();
  const script = await call(/\/assets\/[^"]+\.js/.exec((await call('/')).text)![0]);
  expect(script.headers['cache-control']).toContain('immutable');
  expect((await call('/assets/gone.js')).status).toBe(404);
});

const REGENERATED = {
  15: 'export const revalidate = 2;\nexport default function Time() {',
  latest: `import { cacheLife } from 'next/cache';
export default async function Time() {
  'use cache';
  cacheLife({ stale: 300, revalidate: 2, expire: 3600 });`,
};

test.each(Object.entries(REGENERATED))(
  'Next.js %s, with ISR and the image cache',
  async (version, head) => {
    const name = `next-${version}`;
    const dir = await generate(
      name,
      `npx -y create-next-app@${version} ${name} --ts --app --no-src-dir --yes --skip-install --disable-git`,
    );
    if (process.env.HOTFN_OFFLINE) {
      // Its build would fetch these fonts from Google.
      edit(join(dir, 'app/layout.tsx'), (text) =>
        text.replace(
          /import (\{.*\}) from "next\/font\/google";/,
          'const $1 = new Proxy({} as any, { get: () => () => ({}) });',
        ),
      );
    }
    edit(join(dir, 'next.config.ts'), (text) =>
      text.replace('NextConfig = {', '$& poweredByHeader: false,'),
    );
    writeFolder(
      {
        'app/time/page.tsx': `${head}\n  return <p>{'at ' + Date.now()}</p>;\n}`,
      },
      dir,
    );
    const { url, call } = await initAndDeploy(dir);
    await checkPage(url, /get started/i, ['stylesheet', 'script', 'image']);
    expect((await call('/')).headers['x-powered-by']).toBeUndefined();

    const time = async () => Number(/at (\d+)/.exec((await call('/time')).text)![1]);
    const began = Date.now();
    await eventually(async () => expect(await time()).toBeGreaterThan(began));
    const image = () => call('/_next/image?url=/favicon.ico&w=64&q=75');
    expect((await image()).status).toBe(200);
    await eventually(async () => expect((await image()).headers['x-nextjs-cache']).toBe('HIT'));
    const { stdout: log } = await hotfn(dir, 'logs', 'shop', name);
    // Version 15 would write a regenerated page over the build's own, and keeps it in memory instead.
    const failures = log.split('\n').filter((line) => /Failed|Error/.test(line));
    expect(
      failures.filter((line) => version !== '15' || !line.includes('prerender cache for /time')),
    ).toEqual([]);
  },
);

test.each([
  ['svelte', '--no-add-ons'],
  ['svelte-node', '--add sveltekit-adapter=adapter:node'],
  ['svelte-static', '--add sveltekit-adapter=adapter:static'],
])('SvelteKit: %s', async (name, flags) => {
  const dir = await generate(
    name,
    `npx -y sv@latest create ${name} --template minimal --types ts ${flags} --no-install`,
  );
  const isStatic = name.endsWith('static');
  if (isStatic) writeFolder({ 'src/routes/+layout.ts': 'export const prerender = true;' }, dir);
  const manifest = readFileSync(join(dir, 'package.json'), 'utf8');
  const { url, said } = await initAndDeploy(dir);
  expect(said).toContain(isStatic ? 'a static site' : 'a SvelteKit server');
  await checkPage(url, 'Welcome to SvelteKit', ['script']);
  expect(readFileSync(join(dir, 'package.json'), 'utf8')).toBe(manifest);
});

test.each(['astro', 'astro-node'])('Astro: %s', async (name) => {
  const isServer = name === 'astro-node';
  const dir = written(name, {
    'package.json': {
      type: 'module',
      scripts: { dev: 'astro dev', build: 'astro build' },
      dependencies: { astro: 'latest', ...(isServer && { '@astrojs/node': 'latest' }) },
    },
    'astro.config.mjs': isServer
      ? `import node from '@astrojs/node';\nexport default { output: 'server', adapter: node({ mode: 'standalone' }) };`
      : 'export default {};',
    'src/pages/index.astro':
      '<html><body><h1>Astro {1 + 1}</h1><img src="/logo.svg" /></body></html>',
    'public/logo.svg': LOGO,
  });
  const { url, said } = await initAndDeploy(dir);
  expect(said).toContain(isServer ? 'an Astro server' : 'a static site');
  await checkPage(url, 'Astro 2', ['image']);
});

test('Nuxt', async () => {
  const dir = written('nuxt', {
    'package.json': {
      type: 'module',
      scripts: { build: 'nuxt build', generate: 'nuxt generate', postinstall: 'nuxt prepare' },
      dependencies: { nuxt: 'latest', vue: 'latest', 'vue-router': 'latest' },
    },
    'nuxt.config.ts': 'export default defineNuxtConfig({});',
    'app/app.vue': '<template><NuxtWelcome /></template>',
  });
  await checkPage((await initAndDeploy(dir)).url, 'Get started', ['script']);
});

test('NestJS, which injects a service by its type', async () => {
  const dir = await generate(
    'nest',
    'npx -y @nestjs/cli@latest new nest --skip-install --skip-git -p npm',
  );
  await checkPage((await initAndDeploy(dir)).url, 'Hello World!', ['document']);
});

test('Express with better-sqlite3 keeps its rows over a deploy', async () => {
  const dir = await generate(
    'notes',
    'npx -y express-generator@latest notes --no-view; cd notes; npm install --package-lock-only better-sqlite3',
  );
  edit(join(dir, 'app.js'), (text) =>
    text.replace(
      'module.exports',
      `const db = require('better-sqlite3')(path.join(__dirname, 'notes.db'));
db.pragma('journal_mode = WAL');
db.exec('create table if not exists notes (id integer primary key)');
app.post('/notes', (req, res) => res.json(db.prepare('insert into notes default values').run().lastInsertRowid));
$&`,
    ),
  );
  const { url, call, said } = await initAndDeploy(dir);
  expect(said).toContain('the volume notes-data');
  await checkPage(url, 'Welcome to Express', ['stylesheet']);
  expect((await call('/notes', { method: 'POST' })).json).toBe(1);
  writeFolder({ 'new.txt': '' }, dir);
  await deploy(dir);
  expect((await call('/notes', { method: 'POST' })).json).toBe(2);
  expect(existsSync(join(dir, 'notes.db'))).toBe(false);
});
