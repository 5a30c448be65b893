import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { PROBE_IMAGE, startAgent, type TestAgent } from '../support/agent';
import { buildProbe } from '../support/build-images';
import { eventually, sleep } from '../support/http';
import { atEnd, docker, run, tempDir } from '../support/processes';

let agent: TestAgent;
beforeAll(async () => {
  agent = await startAgent();
});

const inspect = (what: string, field: string) => docker('inspect', `--format={{${field}}}`, what);

test('an image keeps a tag of the agent’s for as long as a revision uses it', async () => {
  const image = `hotfn-test/rebuilt-${process.pid}`;
  atEnd(() => run('docker', ['rmi', '--force', image]));
  await docker('tag', PROBE_IMAGE, image);
  buildProbe(image, 'touchy');
  const id = await inspect(image, '.Id');
  const fn = await agent.fn({ image });
  await eventually(async () =>
    expect(await inspect(id, '.RepoTags')).toContain('hotfn-revisions/'),
  );

  await docker('rmi', image);
  expect((await fn.call()).status).toBe(200);
  await agent.ok('DELETE', `/v2/fns/${fn.id}`);
  await eventually(async () => expect((await run('docker', ['inspect', id])).code).not.toBe(0));
});

test('an image that was built here is not looked up, unless it is said to be pushed', async () => {
  const pull = async (keys: object) =>
    (await agent.api('POST', '/v2/images/pull', { image: PROBE_IMAGE, ...keys })).text;
  expect(await pull({})).toBe('{"done":true}\n');
  expect(await pull({ pushed: true })).toContain('cannot pull the image');
});

test('no connection is made that carries no call', async () => {
  const fn = await agent.fn({ min_instances: 1, config: { PROBE: 'touchy' } });
  await eventually(async () => expect(await agent.containers(fn.id)).toHaveLength(1));
  const [warm] = await agent.containers(fn.id);
  // Longer than an idle connection is kept.
  await sleep(2500);
  const first = await fn.call();
  expect([first.status, (await fn.call()).text]).toEqual([200, first.text]);
  expect(await agent.containers(fn.id)).toContain(warm);
});

test('.NET is told not to grow a file past the limit, unless the function says otherwise', async () => {
  const setting = async (config: object) =>
    (await (await agent.fn({ config })).call()).json.env.DOTNET_EnableWriteXorExecute;
  expect(await setting({})).toBe('0');
  expect(await setting({ DOTNET_EnableWriteXorExecute: '1' })).toBe('1');
});

test('a refusal of no-new-privileges names the flag, which turns it off', async () => {
  const refused = await agent.fn({ config: { START: 'snap' } });
  expect((await refused.call()).json.message).toContain('--allow-new-privileges');

  const securityOf = async (one: TestAgent) => {
    const fn = await one.fn();
    await fn.call();
    return inspect((await one.containers(fn.id))[0], '.HostConfig.SecurityOpt');
  };
  expect(await securityOf(agent)).toContain('no-new-privileges');
  const lenient = await startAgent({ args: ['--allow-new-privileges'] });
  expect(await securityOf(lenient)).not.toContain('no-new-privileges');
});

/** The way to the real engine, which adds a warning to each container that is created. */
async function engineThatWarns(warning: string) {
  const host = await docker('context', 'inspect', '--format={{.Endpoints.docker.Host}}');
  const path = join(tempDir(), 'docker.sock');
  const added = JSON.stringify(warning);
  const server = createServer({ allowHalfOpen: true }, (client) => {
    const engine = connect(host.slice('unix://'.length)).on('error', () => client.destroy());
    client.on('error', () => engine.destroy()).pipe(engine);
    engine.on('end', () => client.end());
    engine.on('data', (chunk) => {
      let text = chunk.toString('latin1');
      if (text.startsWith('HTTP/1.1 201') && text.includes('"Warnings":[]')) {
        text = text
          .replace('"Warnings":[]', `"Warnings":[${added}]`)
          .replace(/(?<=Content-Length: )\d+/, (length) => String(Number(length) + added.length));
      }
      client.write(text, 'latin1');
    });
  });
  await once(server.listen(path).unref(), 'listening');
  return `unix://${path}`;
}

test('the engine’s warnings are logged once, and doctor shows them', async () => {
  const warning = 'Your kernel does not support memory limit capabilities. Limitation discarded.';
  const warned = await startAgent({ env: { DOCKER_HOST: await engineThatWarns(warning) } });
  await (await warned.fn()).call();
  expect((await warned.cli(['doctor'])).stdout).toContain(`warn  limits: ${warning}`);
  expect(warned.log.split(warning)).toHaveLength(2);
  await warned.stop();
});

test('a SIGKILL uses a retry, unless the engine was asked for it', async () => {
  const fn = await agent.fn({ retries: 0 });
  const unexplained = await agent.finished(await fn.detach('', { 'X-Do': 'kill' }));
  expect(unexplained).toMatchObject({ status: 'failed', exit_code: 137 });
  expect(await agent.metric('hotfn_calls_total', `fn="${fn.name}"`)).toBe(1);

  const id = await fn.detach('', { 'X-Do': 'sleep', 'X-Arg': '3000' });
  await eventually(async () => {
    expect((await agent.ok('GET', `/v2/calls/${id}`)).status).toBe('running');
  });
  await run('docker', ['kill', ...(await agent.containers(fn.id))]);
  expect(await agent.finished(id)).toMatchObject({ status: 'success', retry_count: 0 });
  expect(await agent.metric('hotfn_calls_total', `fn="${fn.name}"`)).toBe(3);
});
