import { existsSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { checkServerIdentity, type ConnectionOptions } from 'node:tls';
import { messageOf } from '../../../../common';
import type { Keywords } from './url';

const MODES = ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full'];

/** What `sslmode` tries, in order, as libpq would. `false` is a connection without TLS. */
export function tlsAttempts(keywords: Keywords, host: string): (ConnectionOptions | false)[] {
  const mode = modeOf(keywords);
  if (mode === 'disable' || host.startsWith('/')) return [false];
  const tls = tlsOptions(keywords, mode, host);
  if (mode === 'allow') return [false, tls];
  return mode === 'prefer' ? [tls, false] : [tls];
}

function modeOf({ sslmode, sslrootcert }: Keywords): string {
  // `pg`'s own name for it.
  if (sslmode === 'no-verify') return 'require';
  const mode = sslmode ?? (sslrootcert === 'system' ? 'verify-full' : 'prefer');
  if (!MODES.includes(mode)) throw new Error(`sslmode=${mode} is not one of ${MODES.join(', ')}`);
  if (sslrootcert === 'system' && mode !== 'verify-full') {
    throw new Error(`sslrootcert=system needs sslmode=verify-full, not ${mode}`);
  }
  return mode;
}

function tlsOptions(keywords: Keywords, mode: string, host: string): ConnectionOptions {
  const ca =
    keywords.sslrootcert === 'system' ? undefined : read(keywords, 'sslrootcert', 'root.crt');
  // Anyone can have a certificate from a public CA, so against those the name is always checked.
  const checksName = mode === 'verify-full' || !ca;
  return {
    ca,
    crl: ca && read(keywords, 'sslcrl', 'root.crl'),
    cert: read(keywords, 'sslcert', 'postgresql.crt'),
    key: read(keywords, 'sslkey', 'postgresql.key'),
    passphrase: keywords.sslpassword,
    ...(keywords.ssl_min_protocol_version === 'TLSv1.3' && { minVersion: 'TLSv1.3' }),
    // With a root certificate at hand, every mode checks the chain.
    rejectUnauthorized: ca !== undefined || mode.startsWith('verify-'),
    checkServerIdentity: (_address, certificate) =>
      checksName ? checkServerIdentity(host, certificate) : undefined,
  };
}

/** Reads the file that a keyword names, or else libpq's default one, if that exists. */
function read(keywords: Keywords, keyword: string, defaultName: string): Buffer | undefined {
  const path = keywords[keyword] ?? join(homedir(), '.postgresql', defaultName);
  if (!keywords[keyword] && !existsSync(path)) return undefined;
  try {
    return readFileSync(path);
  } catch (cause) {
    throw new Error(`cannot read ${keyword}: ${messageOf(cause)}`, { cause });
  }
}
