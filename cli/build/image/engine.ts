import { messageOf } from '../../../common';
import { connectEngine, type Engine } from '../../../engine';
import { CliError } from '../../errors';
import { run, type RunOptions } from '../programs/run';

let connection: Promise<Engine> | undefined;

/** One connection for the whole command, so that builds side by side share a runtime image's. */
export function findEngine(): Promise<Engine> {
  return (connection ??= connectEngine().catch((error: unknown) => {
    connection = undefined;
    throw new CliError(`${messageOf(error)}\n\`hotfn doctor\` says how to get an engine.`);
  }));
}

/** The `docker` client builds and pushes, because it alone has BuildKit and the credential helpers. */
export function docker({ host }: Engine, args: string[], options: RunOptions): Promise<void> {
  // We find rootless and Podman sockets that the client would not.
  const env = host.startsWith('unix://') ? { DOCKER_HOST: host } : {};
  return run('docker', args, { ...options, env });
}
