// npm removes the installed package before it has unpacked the next version, and the agent runs on meanwhile.
import { cpSync, renameSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, TestAgent } from '../support/agent';
import { sleep } from '../support/http';
import { Daemon, tempDir } from '../support/processes';
import { deployWorkflow } from '../support/workflows';

test('no call fails while the agent’s package is being replaced', async () => {
  const installed = join(tempDir(), 'hotfn');
  for (const path of ['dist', 'images', 'fdk/dist', 'fdk/package.json', 'package.json'])
    cpSync(join(ROOT, path), join(installed, path), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(installed, 'node_modules'));
  const agent = new TestAgent({ dataDir: tempDir() });
  const start = () => {
    const flags = ['--port', '0', '--data-dir', agent.options.dataDir, '--spares', '0'];
    agent.daemon = new Daemon('node', [join(installed, 'dist/cli/main.js'), 'start', ...flags]);
    return agent.daemon.url();
  };
  agent.url = await start();
  const server = await agent.fn({ format: 'port', config: { PROBE: 'bare' }, network: 'none' });
  const piped = await agent.fn({ format: 'json', config: { DO: 'echo' }, network: 'none' });
  const code = { name: 'code', runtime: 'nodejs20', handler: 'h', code: 'exports.h = () => 7' };
  await agent.ok('POST', '/api/v1/functions', code);
  const flow = await deployWorkflow(agent, [{ answer: { set: { n: '${ 6 * 7 }' } } }]);
  // This one has loaded nothing on demand yet.
  await agent.stop();
  agent.url = await start();

  renameSync(installed, `${installed}.old`);
  const body = 'x'.repeat(200_000);
  const onThreads = Promise.all([flow.run(), piped.call({ body })]);
  const [served, invoked] = await Promise.all([
    server.call(),
    agent.call('/api/v1/functions/code/invoke', { body: {} }),
    sleep(500),
  ]);
  renameSync(`${installed}.old`, installed);

  expect([served.json, invoked.json.body]).toEqual([{ message: 'Hello World' }, 7]);
  const [run, echoed] = await onThreads;
  expect([run.json, echoed.text === body]).toEqual([{ n: 42 }, true]);
});
