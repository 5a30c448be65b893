// Follows docs/guides/from-heroku.md on a local agent. web-app.test.ts covers ssh and HTTPS. The command
// `heroku` is a script here, which prints two variables and makes a backup of a real PostgreSQL.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { startAgent } from '../support/agent';
import { buildPostgresImage } from '../support/debian-image';
import { writeFolder } from '../support/deploy-folder';
import { eventually } from '../support/http';
import { Listings } from '../support/markdown';
import { program, startPostgres } from '../support/postgres';
import { Terminal } from './terminal';

const heroku = (database: string) => `heroku() { case $1 in \\
  config) echo "DATABASE_URL=postgres://heroku.example/shop"; echo "SESSION_SECRET='two words'";; \\
  pg:backups:download) ${program('pg_dump')} --format custom --file latest.dump '${database}';; \\
  esac; }`;

const PROJECT = {
  'shop/package.json': {
    scripts: { start: 'node server.js', migrate: 'node migrate.js' },
    dependencies: { pg: '^8' },
  },
  'shop/db.js': `module.exports = new (require('pg').Pool)({ connectionString: process.env.DATABASE_URL })`,
  'shop/migrate.js': `const db = require('./db');
    db.query('alter table notes add if not exists done boolean').then(() => db.end())`,
  'shop/server.js': `require('http').createServer(async (req, res) => {
    const { rows } = await require('./db').query('select * from notes');
    res.end(JSON.stringify({ rows, secret: process.env.SESSION_SECRET }));
  }).listen(process.env.PORT)`,
  'shop/worker.js': 'setInterval(() => {}, 1000)',
  'shop/nightly.js': 'console.log("the night is over")',
};

test('from-heroku.md moves a Procfile, its variables and its database', async () => {
  const guide = new Listings('docs/guides/from-heroku.md');
  const [agent, postgres] = [await startAgent({ defaultNetwork: true }), await startPostgres()];
  await agent.app('shop');
  await postgres.query(`create table notes as select 'from Heroku' as text`);
  const cwd = join(writeFolder({ ...PROJECT, 'shop/Procfile': guide.next('') }), 'shop');
  const terminal = new Terminal({
    cwd,
    env: { HOTFN_API_URL: agent.url },
    replacements: [
      ['postgres:17', await buildPostgresImage()],
      ['https://shop.example', `--header Host:shop.example ${agent.url}`],
    ],
  });
  const type = () => terminal.type(guide.next('sh'));
  await terminal.type(`npm install\n${heroku(postgres.url)}`);

  await type();
  const funcYml = guide.next('yaml');
  const unchanged = parse(funcYml.replace(/^.* # .*\n/gm, '').replace('    triggers:\n', ''));
  expect(parse(readFileSync(join(cwd, 'func.yml'), 'utf8'))).toMatchObject(unchanged);
  terminal.save(funcYml);
  await type();
  terminal.save(guide.next('yaml'));
  terminal.save(guide.next('yaml'));
  await type();
  await type();
  terminal.save(funcYml + guide.next('yaml').replace(/^(?=.)/gm, '  '));
  const answer = { rows: [{ text: 'from Heroku', done: null }], secret: 'two words' };
  expect(await type()).toContain(JSON.stringify(answer));
  expect(guide.unread).toEqual([]);

  await terminal.type('hotfn invoke shop app-nightly');
  await eventually(async () =>
    expect(await terminal.type('hotfn logs shop')).toContain('the night is over'),
  );
});
