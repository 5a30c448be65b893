import { existsSync } from 'node:fs';
import { Agent } from 'node:https';
import { homedir } from 'node:os';
import type Dockerode from 'dockerode';
import { HotfnError } from '../common';
import { type ClientTls, environmentTls, selectedContext } from './client-config';

export interface EngineAddress {
  host: string;
  /** dockerode merges these over what it reads from DOCKER_HOST, DOCKER_CERT_PATH and the like. */
  options: Dockerode.DockerOptions;
}

/** Looks where the docker client does, DOCKER_HOST and then the context, and then for a socket. */
export async function findAddress(): Promise<EngineAddress> {
  const host = process.env.DOCKER_HOST;
  if (host) {
    if (host.startsWith('unix://')) return socketAddress(host);
    const tls = host.startsWith('tcp://') ? await environmentTls() : undefined;
    return tls ? tcpAddress(host, tls) : { host, options: {} };
  }
  const context = await selectedContext();
  if (!context) return socketAddress(wellKnownSocket());
  if (context.host.startsWith('unix://')) return socketAddress(context.host);
  if (/^(tcp|http):\/\//.test(context.host)) return tcpAddress(context.host, context.tls);
  throw new HotfnError(
    'unavailable',
    `the Docker context ${context.name} is at ${context.host}, and hotfn can use only a unix:// ` +
      'or tcp:// context',
  );
}

function socketAddress(host: string): EngineAddress {
  return { host, options: { socketPath: host.slice('unix://'.length) } };
}

function tcpAddress(host: string, tls: ClientTls | undefined): EngineAddress {
  const { hostname, port } = new URL(host);
  if (!tls) return { host, options: { host: hostname, port: port || 2375 } };
  const { verify, ...files } = tls;
  const agent = new Agent({ ...files, rejectUnauthorized: verify });
  // Its types leave out `agent`.
  const options = { protocol: 'https' as const, host: hostname, port: port || 2376, agent };
  return { host, options };
}

function wellKnownSocket(): string {
  const runtime = process.env.XDG_RUNTIME_DIR ?? `/run/user/${process.getuid?.()}`;
  const standard = '/var/run/docker.sock';
  const sockets = [
    standard,
    `${runtime}/docker.sock`,
    `${homedir()}/.docker/run/docker.sock`,
    `${runtime}/podman/podman.sock`,
    '/run/podman/podman.sock',
  ];
  return `unix://${sockets.find((path) => existsSync(path)) ?? standard}`;
}
