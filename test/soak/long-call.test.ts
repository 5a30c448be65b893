import { Readable } from 'node:stream';
import { startAgent } from '../support/agent';
import { request, sleep } from '../support/http';
import { startProxy } from '../support/processes';

// Node's server and fetch both give up after 300 s unless told otherwise.
const MS = 335_000;

test('no default of a server or a client cuts a long call short', async () => {
  const agent = await startAgent({ args: ['--max-timeout', '400'] });
  const proxy = await startProxy('--agents', agent.url);
  const fn = await agent.fn({ timeout: 400, config: { DO: 'sleep', ARG: `${MS}` } });
  const slowUpload = Readable.from(
    (async function* () {
      yield 'first ';
      yield await sleep(MS, 'last');
    })(),
  );

  const [silent, uploaded, invoked, queued] = await Promise.all([
    request(proxy + fn.path),
    request(proxy + fn.path, { headers: { 'X-Do': 'describe' }, body: slowUpload }),
    agent.cli(['invoke', 'test', fn.name]),
    fn.detach(),
  ]);
  expect([silent.status, uploaded.json.body, invoked.code]).toEqual([200, 'first last', 0]);
  expect(await agent.finished(queued)).toMatchObject({
    status: 'success',
    output: { instance: expect.any(String) },
  });
});
