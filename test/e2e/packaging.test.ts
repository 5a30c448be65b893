import { once } from 'node:events';
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { request as open } from 'node:http';
import { text } from 'node:stream/consumers';
import { dirname, join } from 'node:path';
import { ROOT } from '../support/agent';
import { eventually, sleep } from '../support/http';
import { Daemon, output, run, tempDir } from '../support/processes';
import { useInstalled } from '../support/use-installed';

async function pack(folder: string) {
  const destination = tempDir();
  await output('npm', ['pack', '--ignore-scripts', '--pack-destination', destination], {
    cwd: folder,
  });
  return join(destination, readdirSync(destination)[0]);
}

test('from its tarball, with only its declared dependencies, hotfn starts, inits, deploys and invokes', async () => {
  const cwd = tempDir();
  const installed = join(cwd, 'node_modules/hotfn');
  mkdirSync(installed, { recursive: true });
  // `npm pack` would run `prepare`, and rebuild what the other tests are running.
  const copy = tempDir();
  const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  for (const path of ['dist', 'fdk', 'images'])
    cpSync(join(ROOT, path), join(copy, path), { recursive: true });
  writeFileSync(join(copy, 'package.json'), JSON.stringify({ ...manifest, scripts: {} }));
  await output('tar', ['-xzf', await pack(copy), '--strip-components=1', '-C', installed]);
  // Linked rather than installed, which would need the registry. test/install does that.
  for (const name of Object.keys(manifest.dependencies)) {
    mkdirSync(dirname(join(cwd, 'node_modules', name)), { recursive: true });
    symlinkSync(join(ROOT, 'node_modules', name), join(cwd, 'node_modules', name));
  }

  await useInstalled(join(installed, manifest.bin.hotfn));
});

describe('the FDK, installed alone', () => {
  let cwd: string;
  const write = (name: string, text: string) => (writeFileSync(join(cwd, name), text), name);

  beforeAll(async () => {
    cwd = tempDir();
    write('package.json', '{}');
    await output('npm', ['install', '--offline', '--no-audit', await pack(join(ROOT, 'fdk'))], {
      cwd,
    });
    write('f.cjs', "require('@hotfn/fdk').handle((input) => [input]);");
    write('f.mjs', "import { handle } from '@hotfn/fdk'; handle((input) => [input]);");
  });

  test.each(['f.cjs', 'f.mjs'])('serves from %s', async (file) => {
    expect(await output('node', [file], { cwd, input: '{"é":1}' })).toBe('[{"é":1}]');
  });

  test('has its types', async () => {
    const source = `import { handle, type HttpEventHandler } from '@hotfn/fdk';
      handle((text, context) => text.toUpperCase() + context.deadline.getTime(), { input: 'text' });
      // @ts-expect-error a Buffer is not a string
      handle((bytes) => bytes.toUpperCase(), { input: 'buffer' });
      export const handler: HttpEventHandler = (event) => ({ body: event.requestContext.requestId });`;
    const flags = [
      '--noEmit',
      '--strict',
      '--skipLibCheck',
      '--module',
      'node16',
      '--types',
      'node',
      '--typeRoots',
      join(ROOT, 'node_modules/@types'),
    ];
    const files = [write('f.mts', source), write('f.cts', source)];
    expect(await output(join(ROOT, 'node_modules/.bin/tsc'), [...flags, ...files], { cwd })).toBe(
      '',
    );
  });

  test.each([undefined, 'tcp://localhost', `unix:/${'x'.repeat(108)}`])(
    'exits when FN_LISTENER is %s',
    async (FN_LISTENER) => {
      const { code, stderr } = await run('node', ['f.cjs'], {
        cwd,
        env: { FN_FORMAT: 'http-stream', FN_LISTENER },
      });
      expect([code, stderr]).toEqual([2, expect.stringContaining('FN_LISTENER')]);
    },
  );

  test('makes a socket that anyone may write, keeps split UTF-8 whole, and removes the socket', async () => {
    const folder = tempDir();
    const socket = join(folder, 'lsnr.sock');
    const daemon = new Daemon('node', ['f.cjs'], {
      cwd,
      env: { FN_FORMAT: 'http-stream', FN_LISTENER: `unix:${socket}` },
    });
    await eventually(() => expect(existsSync(socket)).toBe(true));
    expect(statSync(socket).mode & 0o666).toBe(0o666);
    const req = open({ socketPath: socket, method: 'POST', path: '/call' });
    for (const byte of Buffer.from('😀é')) await sleep(5, req.write(Buffer.of(byte)));
    const [res] = await once(req.end(), 'response');
    expect([await text(res), res.headers['fn-fdk-version']]).toEqual([
      '["😀é"]',
      expect.stringMatching(/^fdk-hotfn\//),
    ]);
    await daemon.stop();
    expect(readdirSync(folder)).toEqual([]);
  });
});
