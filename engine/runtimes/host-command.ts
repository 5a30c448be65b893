import { existsSync } from 'node:fs';
import { packagePath } from './build-context';
import { HOST_PYTHON, obtainInterpreter } from './interpreters';
import { resolveRuntime, type RuntimeImage, type RuntimeName } from './versions';

/** Runs a runtime's host with no container, in the function's folder. */
export function hostCommand(runtime: RuntimeImage): {
  command: string[];
  env: Record<string, string>;
} {
  if (runtime === 'python') {
    const python = existsSync(HOST_PYTHON) ? HOST_PYTHON : 'python3';
    return { command: [python, packagePath('images/python/main.py')], env: {} };
  }
  const main = packagePath('dist/images', runtime, 'main.js');
  const preload = JSON.stringify(packagePath('dist/images/node/provide-fdk.js'));
  return {
    command: [process.execPath, '--max-old-space-size=3072', main],
    env: runtime === 'node' ? { NODE_OPTIONS: `--require ${preload}` } : {},
  };
}

/** As `hostCommand`, on the interpreter of the version that the name gives. It may install that. */
export async function versionedHostCommand(
  name: RuntimeName,
): Promise<ReturnType<typeof hostCommand>> {
  const { image, version } = resolveRuntime(name);
  const { command, env } = hostCommand(image);
  return { command: version ? command.with(0, await obtainInterpreter(name)) : command, env };
}
