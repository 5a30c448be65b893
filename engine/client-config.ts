import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';

// What the docker client keeps under ~/.docker, which dockerode does not read.

interface ClientConfig {
  currentContext?: string;
  credsStore?: string;
  credHelpers?: Record<string, string>;
  auths?: Record<string, Credentials & { auth?: string }>;
}

export interface Credentials {
  username?: string;
  password?: string;
  identitytoken?: string;
  serveraddress?: string;
}

export const DOCKER_HUB = 'https://index.docker.io/v1/';

const configDir = (): string => process.env.DOCKER_CONFIG || join(homedir(), '.docker');

async function readJson<T>(...path: string[]): Promise<T | undefined> {
  const file = join(configDir(), ...path);
  try {
    return JSON.parse(await readFile(file, 'utf8')) as T;
  } catch (error) {
    if (!(error instanceof SyntaxError)) return undefined;
    throw new Error(`${file} is not valid JSON`, { cause: error });
  }
}

export interface ClientTls {
  ca?: Buffer;
  cert?: Buffer;
  key?: Buffer;
  verify: boolean;
}

export interface DockerContext {
  name: string;
  host: string;
  tls?: ClientTls;
}

/** The selected Docker context, unless that is the default one. */
export async function selectedContext(): Promise<DockerContext | undefined> {
  const name =
    process.env.DOCKER_CONTEXT || (await readJson<ClientConfig>('config.json'))?.currentContext;
  if (!name || name === 'default') return undefined;
  const folder = createHash('sha256').update(name).digest('hex');
  type Meta = { Endpoints?: { docker?: { Host?: string; SkipTLSVerify?: boolean } } };
  const meta = await readJson<Meta>('contexts', 'meta', folder, 'meta.json');
  const { Host: host, SkipTLSVerify: skipVerify } = meta?.Endpoints?.docker ?? {};
  if (!host) return undefined;
  const files = await readTlsFiles(join(configDir(), 'contexts', 'tls', folder, 'docker'));
  const usesTls = skipVerify || files.ca || files.cert;
  return { name, host, tls: usesTls ? { ...files, verify: !skipVerify } : undefined };
}

/** What DOCKER_TLS_VERIFY asks for, beside DOCKER_HOST. */
export async function environmentTls(): Promise<ClientTls | undefined> {
  if (!process.env.DOCKER_TLS_VERIFY) return undefined;
  return { ...(await readTlsFiles(process.env.DOCKER_CERT_PATH || configDir())), verify: true };
}

async function readTlsFiles(folder: string): Promise<Omit<ClientTls, 'verify'>> {
  const read = async (name: string): Promise<Buffer | undefined> =>
    existsSync(join(folder, name)) ? readFile(join(folder, name)) : undefined;
  return { ca: await read('ca.pem'), cert: await read('cert.pem'), key: await read('key.pem') };
}

export function registryOf(image: string): string {
  const [first = '', ...rest] = image.split('/');
  const isHost = rest.length > 0 && (/[.:]/.test(first) || first === 'localhost');
  return isHost && !/^(index\.)?docker\.io$/.test(first) ? first : DOCKER_HUB;
}

/** Looks where the docker client does: the registry's helper, the default store, then the file. */
export async function credentialsFor(image: string): Promise<Credentials | undefined> {
  const serveraddress = registryOf(image);
  const config = (await readJson<ClientConfig>('config.json')) ?? {};
  const helper = config.credHelpers?.[serveraddress] ?? config.credsStore;
  const stored = helper ? await askHelper(helper, serveraddress) : undefined;
  if (stored) return { ...stored, serveraddress };

  const host = (address: string): string => address.replace(/^https?:\/\/|\/.*$/g, '');
  const entries = Object.entries(config.auths ?? {});
  const entry = entries.find(([address]) => host(address) === host(serveraddress))?.[1];
  if (!entry) return undefined;
  const { auth, ...plain } = entry;
  if (!auth) return { ...plain, serveraddress };
  const [username, ...password] = Buffer.from(auth, 'base64').toString().split(':');
  return { ...plain, username, password: password.join(':'), serveraddress };
}

/** A helper that is missing or knows nothing is no fault: the image may be public. */
function askHelper(helper: string, registry: string): Promise<Credentials | undefined> {
  return new Promise((resolve, reject) => {
    const program = `docker-credential-${helper}`;
    const child = execFile(
      program,
      ['get'],
      { timeout: 30_000, env: process.env },
      (error, output) => {
        if (error) return resolve(undefined);
        try {
          const { Username, Secret } = JSON.parse(output) as { Username: string; Secret: string };
          if (Username === '<token>') resolve({ identitytoken: Secret });
          else resolve({ username: Username, password: Secret });
        } catch {
          reject(new Error(`${program} did not answer with JSON`));
        }
      },
    );
    child.stdin?.on('error', () => {}).end(registry);
  });
}
