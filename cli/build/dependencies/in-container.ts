import { randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import { posix } from 'node:path';
import type { Engine } from '../../../engine';
import { docker } from '../engine';
import { literal } from '../shell';
import { INSTALL_FAILURE, type InstallSite } from './installer';

const FOLDER = '/install';

/**
 * Installs in a container of the runtime image, and copies the result out. Whatever else the
 * package manager wrote or was given, such as its cache and .npmrc, goes with the container.
 */
export function inContainer(engine: Engine, image: string, variables: string[] = []): InstallSite {
  return {
    name: image,
    async run({ commands, env = {} }, folder, step) {
      const quote = (words: string[]): string =>
        words.map((word) => literal(word).source).join(' ');
      const script = commands
        .map(({ cwd, words, withoutProgram = words }) =>
          [quote(['cd', posix.join(FOLDER, cwd)]), quote(withoutProgram)].join(' && '),
        )
        .join(' && ');
      const name = `hotfn-install-${randomBytes(6).toString('hex')}`;
      const flags = [...Object.entries(env).map((pair) => pair.join('=')), ...variables].map(
        (pair) => `--env=${pair}`,
      );
      const client = (...args: string[]): Promise<void> =>
        docker(engine, args, { step, failure: INSTALL_FAILURE });
      try {
        await client('create', `--name=${name}`, ...flags, image, '/bin/sh', '-c', script);
        await client('cp', `${folder}/.`, `${name}:${FOLDER}`);
        await client('start', '--attach', name);
        rmSync(folder, { recursive: true });
        await client('cp', `${name}:${FOLDER}`, folder);
      } finally {
        await engine.docker
          .getContainer(name)
          .remove({ force: true, v: true })
          .catch(() => {});
      }
    },
  };
}
