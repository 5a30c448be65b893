import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { writeFolder } from './deploy-folder';
import { output, tempDir } from './processes';

/** The variables of a machine that has Node and nothing else: no engine, no `docker` and no npm. */
export function withOnlyNode() {
  const home = tempDir();
  mkdirSync(join(home, 'bin'));
  symlinkSync(process.execPath, join(home, 'bin/node'));
  const DOCKER_HOST = `unix://${home}/no-engine.sock`;
  return { PATH: join(home, 'bin'), DOCKER_HOST, XDG_CACHE_HOME: home, FN_REGISTRY: '' };
}

/** A function that answers with `greeting` and with what its dependency's install script wrote. */
export async function withInstallScript(script: string) {
  const manifest = { name: 'dep', version: '1.0.0', scripts: { postinstall: script } };
  const dep = writeFolder({ 'package/package.json': manifest });
  const dir = writeFolder({
    'func.yml': {
      ...{
        name: 'web',
        version: '0.0.1',
        runtime: 'node',
        format: 'port',
        entrypoint: 'node a.js',
      },
      triggers: [{ name: 'web', type: 'http', source: '/web' }],
    },
    'package.json': { dependencies: { dep: 'file:dep.tgz' } },
    'greeting.js': 'module.exports = "one"',
    '.env': 'PASSWORD=local',
    'a.js': `const fs = require('fs');
      require('http').createServer((req, res) => res.end(JSON.stringify({
        greeting: require('./greeting'),
        made: fs.readFileSync('node_modules/dep/made', 'utf8'),
        files: fs.readdirSync('.'),
      }))).listen(process.env.PORT)`,
  });
  await output('tar', ['-czf', join(dir, 'dep.tgz'), '-C', dep, 'package']);
  return dir;
}

/** A function whose Dockerfile has these steps on the Node runtime image, and that prints /out. */
export function withDockerfile(steps: string[], files = {}) {
  const lines = ['FROM hotfn/node', ...steps, 'CMD ["cat", "/out"]'];
  const func = 'name: own\nversion: 0.0.1\nformat: default\n';
  return writeFolder({ 'func.yml': func, Dockerfile: lines.join('\n'), ...files });
}
