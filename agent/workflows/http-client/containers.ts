import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { ContainerKind } from '../../containers/container-kind';
import type { Runtimes } from '../../containers/runtimes';

/** A workflow's containers only make its HTTP calls, so none starts before there is one to make. */
export function httpClients(runtimes: Runtimes): ContainerKind {
  return {
    isCheckedAtDeploy: false,
    async start(target, spec) {
      const code = await readFile(join(__dirname, 'client.js'));
      return runtimes.start('node', target, { ...spec, handler: 'send' }, code);
    },
  };
}
