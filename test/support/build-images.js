// Builds the runtime images and the probe image once, before the tests that share them.
const { execFileSync } = require('node:child_process');
const { cpSync, mkdtempSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');

const ROOT = join(__dirname, '../..');
const PROBE_IMAGE = 'hotfn-test/probe';
const IS_PODMAN = process.env.HOTFN_TEST_ENGINE === 'podman';

/** Lays out the probe function, with both versions of Fn's FDK, in `folder`. */
function copyProbe(folder) {
  cpSync(join(ROOT, 'test/fixtures/probe'), folder, { recursive: true });
  cpSync(join(ROOT, 'node_modules/ws'), join(folder, 'node_modules/ws'), { recursive: true });
  for (const version of ['13', '76']) {
    cpSync(join(ROOT, 'test/fixtures/fn-function.js'), join(folder, `fn-${version}/func.js`));
    const fdk = join(folder, `fn-${version}/node_modules/@fnproject/fdk`);
    cpSync(join(ROOT, `node_modules/fn-fdk-${version}`), fdk, { recursive: true });
  }
}

/** Tags an image whose command is the probe, or with `probe` one of its programs. */
function buildProbe(tag, probe = 'fdk') {
  const folder = mkdtempSync(join(tmpdir(), 'hotfn-probe-'));
  try {
    copyProbe(folder);
    const args = ['build', '--quiet', '--tag', tag, '--build-arg', `PROBE=${probe}`, folder];
    // Podman's cache overlooks the argument, and would give the shared image, which a test may then remove.
    if (IS_PODMAN) args.push('--no-cache');
    execFileSync('docker', args, { stdio: 'pipe' });
  } finally {
    rmSync(folder, { recursive: true });
  }
}

module.exports = async function buildImages(_globalConfig, project) {
  const { docker } = await require('../../dist/engine').connectEngine();
  const { RUNTIME_IMAGES, ensureRuntimeImage, obtainInterpreter } = require('../../dist/engine');
  const nodes = project ? ['node20', 'node22', 'node24'] : [];
  await Promise.all([
    ...[...RUNTIME_IMAGES, 'node20'].map((runtime) => ensureRuntimeImage(docker, runtime)),
    ...nodes.map((name) => obtainInterpreter(name)),
  ]);
  // Reading these slows every start of Node, and only tests that use npm's registry need them.
  const usesRegistry = ['slow', 'engines'].includes(project?.displayName.name);
  if (!usesRegistry) delete process.env.NODE_EXTRA_CA_CERTS;
  buildProbe(PROBE_IMAGE);
};
Object.assign(module.exports, { ROOT, PROBE_IMAGE, IS_PODMAN, copyProbe, buildProbe });
