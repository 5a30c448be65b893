// How long a developer waits: from a save to its answer, and for a deploy after a change of code.
const { randomUUID } = require('node:crypto');
const { readFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { installPackage } = require('../support/install-package');
const { Daemon, HOTFN, output, tempDir } = require('../support/processes');
const { interleave, report, timeCall } = require('./measure');

const GIVE_UP_MS = 30_000;

/** Each is a template of `hotfn init`, whose greeting an edit changes. */
const PROJECTS = [
  { name: 'Node, on the FDK', template: 'node', file: 'func.js' },
  { name: 'TypeScript, on the FDK', template: 'typescript', file: 'func.ts' },
  { name: 'Hono, in TypeScript', template: 'hono', file: 'src/index.ts', uses: 'hono' },
  { name: 'Express', template: 'express', file: 'server.js', uses: 'express' },
  { name: 'Python', template: 'python', file: 'func.py' },
];

async function create({ name, template, file, uses }) {
  const dir = join(tempDir(), template);
  await output('node', [HOTFN, 'init', '--template', template, dir]);
  if (uses) installPackage(uses, dir);
  const text = readFileSync(join(dir, file), 'utf8');
  /** Gives what the answer holds from then on. */
  const edit = () => {
    const holds = `Hello${randomUUID()}`;
    writeFileSync(join(dir, file), text.replaceAll('Hello', holds));
    return holds;
  };
  return { name, template, dir, edit };
}

/** From an edit, through `publish`, to the first answer that shows it. */
async function timeEdit({ edit }, url, publish = () => {}) {
  const began = performance.now();
  const holds = edit();
  await publish();
  let errors = 1;
  while (errors > 0 && performance.now() - began < GIVE_UP_MS) {
    ({ errors } = await timeCall(url, { holds }));
    if (errors > 0) await sleep(5);
  }
  return { ms: performance.now() - began, errors };
}

exports.develop = async ({ method, start }) => {
  const projects = [];
  for (const project of PROJECTS) projects.push(await create(project));

  const saves = [];
  for (const project of projects) {
    const dev = new Daemon('node', [HOTFN, 'dev', '--port', '0', project.dir]);
    const [, origin] = await dev.waitFor(/Serving the app dev at (\S+)\n/);
    const url = `${origin}/t/dev/${project.template}`;
    saves.push(...(await interleave([project], method.rounds, (one) => timeEdit(one, url))));
    await dev.stop();
  }
  report('hotfn dev, from a save to its answer', saves, { ms: 'ms' }, false);

  const agent = await start();
  for (const { dir } of projects) await agent.deploy(dir);
  const deploys = await interleave(projects, method.rounds, (project) =>
    timeEdit(project, `${agent.url}/t/bench/${project.template}`, () => agent.deploy(project.dir)),
  );
  report(
    'hotfn deploy --local after a change of code, to its answer',
    deploys,
    { ms: 'ms' },
    false,
  );
};

exports.remote = async ({ method, start }) => {
  const project = await create(PROJECTS.find(({ template }) => template === 'express'));
  const agent = await start();
  const deploy = () => agent.deploy(project.dir, '--remote');
  await deploy();
  const deploys = await interleave([project], method.rounds, (one) =>
    timeEdit(one, `${agent.url}/t/bench/${one.template}`, deploy),
  );
  report(
    'hotfn deploy --remote after a change of one file, to its answer',
    deploys,
    { ms: 'ms' },
    false,
  );
};
