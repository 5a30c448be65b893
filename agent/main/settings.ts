import { readFileSync } from 'node:fs';
import { homedir, totalmem } from 'node:os';
import { join } from 'node:path';
import { type Exposure, HotfnError, isLoopback, MB, messageOf } from '../../common';
import type { BuildSettings } from '../builds/job';
import type { LogSettings } from '../system/log';
import type { DRIVERS } from '../drivers';

/** The flags of `hotfn start`, which describes each. */
export interface Flags extends LogSettings, BuildSettings {
  port: number;
  host: string;
  dataDir?: string;
  db?: string;
  dbPasswordFile?: string;
  driver: keyof typeof DRIVERS;
  token?: string;
  tokenFile?: string;
  secretsKey?: string;
  secretsKeyFile?: string;
  trustedProxies: string[];
  expose: Exposure;
  network?: string;
  allowNewPrivileges?: boolean;
  socketDir?: string;
  capacity?: number;
  maxContainers: number;
  spares: number;
  maxMemory: number;
  maxTimeout: number;
  maxIdleTimeout: number;
  maxRequestSize: number;
  maxQueued: number;
  maxBlocked: number;
  keepRecords: number;
  keepDays: number;
  drainTimeout: number;
}

export type Settings = Flags & { dataDir: string; capacity: number };

const SHORTEST_KEY = 16;

/** Reads the files that flags name, fills in what depends on the machine, and refuses what is unsafe. */
export function resolveSettings(flags: Flags): Settings {
  const token = flags.token || readSecret(flags.tokenFile);
  const secretsKey = flags.secretsKey || readSecret(flags.secretsKeyFile);
  if (!token && !isLoopback(flags.host)) {
    refuse(
      `listening on ${flags.host} needs --token: anyone who can manage the agent can run code on this machine`,
    );
  }
  if (token && !/^[!-~]+$/.test(token)) refuse('--token must be ASCII without spaces');
  if (secretsKey && secretsKey.length < SHORTEST_KEY) {
    refuse(`--secrets-key must have at least ${SHORTEST_KEY} characters`);
  }
  const registry = flags.registry?.replace(/\/+$/, '') || undefined;
  if (registry && !/^[a-z0-9][a-z0-9.-]*(:\d+)?(\/[a-z0-9][a-z0-9._-]*)*$/.test(registry))
    refuse('--registry must look like ghcr.io/you or registry.example:5000');
  return {
    ...flags,
    registry,
    token,
    secretsKey,
    db: databaseUrl(flags),
    dataDir: flags.dataDir || defaultDataDir(),
    capacity: flags.capacity ?? Math.floor((0.8 * totalmem()) / MB),
  };
}

export function defaultDataDir(): string {
  return join(process.env.XDG_DATA_HOME || join(homedir(), '.local', 'share'), 'hotfn');
}

function refuse(message: string): never {
  throw new HotfnError('invalid', message);
}

function readSecret(file: string | undefined): string | undefined {
  if (!file) return undefined;
  let text: string;
  try {
    text = readFileSync(file, 'utf8').trim();
  } catch (error) {
    refuse(`cannot read ${file}: ${messageOf(error)}`);
  }
  return text || refuse(`${file} is empty`);
}

/** `--db`, with the password from its file. */
export function databaseUrl({
  db,
  dbPasswordFile,
}: Pick<Flags, 'db' | 'dbPasswordFile'>): string | undefined {
  const password = readSecret(dbPasswordFile);
  if (!password) return db;
  if (!db || !/^postgres(ql)?:\/\//.test(db))
    refuse('--db-password-file needs --db with a postgres:// URL');
  // The URL may name several hosts or none, which `URL` cannot hold. The last password in it wins.
  return `${db}${db.includes('?') ? '&' : '?'}password=${encodeURIComponent(password)}`;
}
