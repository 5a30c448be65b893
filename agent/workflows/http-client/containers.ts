import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { ContainerKind } from '../../containers/container-kind';
import type { Runtimes } from '../../containers/runtimes';

/** A workflow's containers only make its HTTP calls, so none starts before there is one to make. */
export function httpClients(runtimes: Runtimes): ContainerKind {
  // It is read now, because an upgrade may replace the file while this agent runs.
  const code = readFileSync(join(__dirname, 'client.js'));
  return {
    isCheckedAtDeploy: false,
    start: (target, spec) => runtimes.start('node', target, { ...spec, handler: 'send' }, code),
  };
}
