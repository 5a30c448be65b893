import { type OwnPlan, planBuild } from '../../../../cli/build/plan';
import { platformFlags, requireNativeBase } from '../../../../cli/build/image/platform';
import { chooseVersion } from '../../../../cli/build/version';
import { loadFunction } from '../../../../cli/project/func-file';
import { folder } from '../folders';

test.each<[string, unknown, string, string?]>([
  ['node22', '>=24', 'node22'],
  ['nodejs24', undefined, 'node24'],
  ['node:22.11', undefined, 'node22'],
  ['node', '>=18', 'node20'],
  ['node', '20.11.1', 'node20'],
  ['node', '>20', 'node22'],
  ['node', '^22.12 || ^24', 'node22'],
  ['node', '>=24', 'node24'],
  ['node', undefined, 'node20', 'one of node20, node22, node24'],
  ['node', '18.x', 'node20', 'allows no version'],
  ['node', 'latest', 'node20', 'not a range'],
  ['node', 22, 'node20', 'not a range'],
  ['node18', undefined, 'node20', 'no node18'],
  ['python', undefined, 'python'],
  ['python3', undefined, 'python'],
  ['python3.13', undefined, 'python3.13'],
  ['python3.9', undefined, 'python', 'no python3.9'],
  ['python3.1', undefined, 'python', 'no python3.1'],
  ['exec', undefined, 'exec'],
])('runtime %s with engines.node %s is %s', (...[runtime, node, name, notice]) => {
  const dir = folder({
    'func.yml': `runtime: "${runtime}"\nentrypoint: ./a`,
    'package.json': JSON.stringify({ engines: { node } }),
  });
  expect(chooseVersion(dir, planBuild(loadFunction(dir)) as OwnPlan)).toEqual({
    name,
    notice: notice && expect.stringContaining(notice),
  });
});

test.each([
  [{}, []],
  [{ agentPlatform: 'linux/arm64' }, []],
  [{ agentPlatform: 'linux/amd64' }, ['--platform=linux/amd64']],
  [{ agentPlatform: 'linux/amd64', platform: 'linux/arm64' }, ['--platform=linux/arm64']],
])('an arm64 engine builds %j with %j', (options, flags) => {
  expect(platformFlags(options, 'linux/arm64')).toEqual(flags);
});

test('our bases serve only the engine’s platform, however it is spelled', () => {
  const check = (options: object) => () => requireNativeBase('hotfn/node', options, 'linux/arm64');
  expect(check({ agentPlatform: 'linux/amd64' })).toThrow('the agent runs on linux/amd64');
  expect(check({ platform: 'linux/arm64/v8' })).not.toThrow();
  expect(check({ platform: 'aarch64' })).not.toThrow();
});
