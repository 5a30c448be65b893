import { join } from 'node:path';
import { ROOT } from './build-images';
import { atEnd, output } from './processes';

export const rootCommand = (program: string, ...args: string[]): [string, string[]] =>
  process.getuid() === 0 ? [program, args] : ['sudo', ['--non-interactive', program, ...args]];
export const asRoot = (program: string, ...args: string[]) =>
  output(...rootCommand(program, ...args));
export const ENGINE = join(ROOT, 'scripts/private-engine.sh');
export const engine = (...args: string[]) => asRoot(ENGINE, ...args);

/** Starts a further engine, which has only these images, until the test file ends. That takes root. */
export async function startEngine(...images: string[]) {
  const folder = await engine('start');
  atEnd(() => engine('stop', folder));
  await asRoot('chmod', '755', folder);
  const DOCKER_HOST = `unix://${folder}/docker.sock`;
  await output('sh', ['-c', `docker save ${images.join(' ')} | docker --host ${DOCKER_HOST} load`]);
  return { folder, DOCKER_HOST };
}
