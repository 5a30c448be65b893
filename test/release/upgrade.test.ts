// An earlier release, whose built checkout PREVIOUS names, hands its data to this one.
import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { startAgent, TestAgent } from '../support/agent';
import { writeFolder } from '../support/deploy-folder';
import { startPostgres } from '../support/postgres';
import { atEnd, Daemon, HOTFN, output, tempDir } from '../support/processes';

const previous = resolve(process.env.PREVIOUS ?? '');
const OLD_CLI = join(previous, 'dist/cli/main.js');
const EXAMPLES = ['hello', 'hello-python', 'json-format', 'faaslang'];

const env: Record<string, string> = {};
const old = (command: string, cwd = previous) =>
  output('node', [OLD_CLI, ...command.split(' ')], { env, cwd });

beforeAll(async () => {
  if (!process.env.PREVIOUS || !existsSync(OLD_CLI)) {
    throw new Error('PREVIOUS must name a built checkout of an earlier release');
  }
  // On an engine of its own, that release makes its own runtime images.
  const script = join(__dirname, '../../scripts/private-engine.sh');
  const dir = await output(script, ['start']);
  atEnd(() => output(script, ['stop', dir]));
  Object.assign(env, { DOCKER_HOST: `unix://${dir}/docker.sock`, HOTFN_OFFLINE: '1' });
});

describe.each(['SQLite', 'PostgreSQL'])('on %s', (kind) => {
  let agent: TestAgent;
  let [queued, token, firstCall] = [[] as string[], '', ''];
  const greet = async (name: string) => {
    const answer = await old(
      `invoke shop ${name} --content-type application/json -d {"name":"you"}`,
    );
    // The example `hello` counts its container's calls, which differ from one container to the next.
    return answer.replace(/"calls":\d+/, '"calls":N');
  };
  const before: Record<string, string> = {};
  const backup = join(tempDir(), 'backup.tar.gz');

  beforeAll(async () => {
    const dataDir = tempDir();
    const args = ['--secrets-key', 'the key of this upgrade'];
    if (kind === 'PostgreSQL') args.push('--db', (await startPostgres()).url);
    const flags = ['start', '--port', '0', '--data-dir', dataDir, '--network', 'none', ...args];
    const daemon = new Daemon('node', [OLD_CLI, ...flags], { env });
    const first = new TestAgent({ dataDir });
    first.url = env.HOTFN_API_URL = await daemon.url();

    await old('create app shop');
    await old('secret set shop KEY hunter2');
    token = JSON.parse(await old('token create shop -o json')).token;
    for (const name of EXAMPLES) await old(`deploy --app shop --local --no-bump examples/${name}`);
    for (const name of EXAMPLES.slice(0, 3)) {
      before[name] = await greet(name);
      expect(before[name]).toMatch(/you/i);
    }
    const slow = writeFolder({
      'func.yml': {
        ...{
          schema_version: 20180708,
          name: 'slow',
          runtime: 'node',
          handler: 'index.handler',
          private: true,
        },
        ...{ secrets: ['KEY'], max_instances: 1, on_success: 'hello' },
        triggers: [{ name: 'slow', type: 'http', source: '/slow' }],
      },
      'index.js': `exports.handler = async (event) => {
        await new Promise((done) => setTimeout(done, 100));
        console.log('handled', event.n);
        return { n: event.n, keyLength: process.env.KEY.length };
      };`,
    });
    const { fn } = JSON.parse(await old('deploy --app shop --local -o json', slow));
    const headers = { Authorization: `Bearer ${token}` };
    const submit = (n: number) =>
      first.call(`/f/${fn.id}?integration=async`, { headers, body: { n } });
    queued = (await Promise.all(Array.from({ length: 60 }, (_, n) => submit(n)))).map(
      (one) => one.headers['fn-call-id'] as string,
    );
    firstCall = queued.toSorted()[0];
    await first.finished(firstCall);
    expect(await old('calls shop slow --status pending')).toContain('pending');
    await old(`logs --call ${firstCall}`);
    if (kind === 'SQLite') await old(`backup --data-dir ${dataDir} ${backup}`);
    await daemon.stop('SIGKILL');

    agent = await startAgent({ dataDir, args, env: { DOCKER_HOST: env.DOCKER_HOST } });
    env.HOTFN_API_URL = agent.url;
  });

  test('calls that were queued run on the old runtime image, with their secret, and chain on', async () => {
    for (const [n, id] of queued.entries()) {
      expect(await agent.finished(id)).toMatchObject({
        status: 'success',
        output: { n, keyLength: 7 },
      });
    }
    const { app_id } = await agent.finished(firstCall);
    const { items } = await agent.ok('GET', `/v2/apps/${app_id}/calls?parent_id=${firstCall}`);
    expect(items).toMatchObject([{ function_name: 'hello', trigger_type: 'chain' }]);
    expect(await old(`logs --call ${firstCall}`)).toContain('handled');
  });

  test('deployed functions, with the old FDK in them, answer as before', async () => {
    for (const [name, answer] of Object.entries(before)) expect(await greet(name)).toBe(answer);
    expect((await agent.call('/s/shop/faaslang/?name=you')).text).toContain('you');
    const call = (headers = {}) => agent.call('/t/shop/slow', { headers, body: '{}' });
    expect([
      (await call()).status,
      (await call({ Authorization: `Bearer ${token}` })).status,
    ]).toEqual([401, 200]);
  });

  // 0.2.0 could not back up PostgreSQL.
  if (kind === 'SQLite') {
    test('the old release’s backup is restored, with its functions, secret and queue', async () => {
      const dataDir = tempDir();
      await output('node', [HOTFN, 'restore', '--data-dir', dataDir, backup]);
      const restored = await startAgent({ ...agent.options, dataDir });
      for (const [n, id] of queued.entries())
        expect((await restored.finished(id)).output).toEqual({ n, keyLength: 7 });
      await restored.stop();
    });
  }

  test('the old CLI deploys and manages, and so does the new one after it', async () => {
    const cwd = tempDir();
    await old('init --runtime node --trigger http fresh', cwd);
    await old('deploy --app shop --local fresh', cwd);
    await old('deploy --app shop --local fresh', cwd);
    await old('rollback shop fresh');
    await old('tag shop fresh stable');
    await old('config function shop fresh A 1');
    expect(await greet('fresh')).toContain('you');
    for (const list of [
      'list functions shop',
      'list triggers shop',
      'calls shop slow',
      'logs shop slow',
      'doctor',
    ]) {
      expect(await old(list)).not.toBe('');
    }
    const deployed = await agent.cli(['deploy', '--app', 'shop', '--local', 'fresh'], { cwd, env });
    expect(deployed).toMatchObject({ code: 0 });
    expect(await greet('fresh')).toContain('you');
  });
});
