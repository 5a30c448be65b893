// Reads a URL as libpq does. It is not one that `URL` can parse: it may name several hosts, or none.

/** Settings by libpq's keywords. `host`, `hostaddr` and `port` are lists, with commas. */
export type Keywords = Partial<Record<string, string>>;

const URL_PARTS = /^postgres(?:ql)?:\/\/(?:([^/?]*)@)?([^/?]*)(?:\/([^?]*))?(?:\?(.*))?$/s;
const HOST_AND_PORT = /^(?:\[(.*)\]|([^:]*))(?::(.*))?$/s;

/** The variables that give what a URL leaves out. `pg` reads those of the user and database. */
const VARIABLES = {
  host: 'PGHOST',
  hostaddr: 'PGHOSTADDR',
  port: 'PGPORT',
  connect_timeout: 'PGCONNECT_TIMEOUT',
  sslmode: 'PGSSLMODE',
  sslrootcert: 'PGSSLROOTCERT',
  sslcrl: 'PGSSLCRL',
  sslcert: 'PGSSLCERT',
  sslkey: 'PGSSLKEY',
};

/** Ignoring one of these would reach another server, or check less than was asked for. */
const UNSUPPORTED = ['service', 'requirepeer', 'require_auth', 'sslcrldir'];

export function parsePostgresUrl(url: string, env = process.env): Keywords {
  const [, credentials = '', servers = '', dbname = '', query = ''] = URL_PARTS.exec(url) ?? [];
  const [user = '', ...password] = credentials.split(':');
  const addresses = servers.split(',').map((server) => HOST_AND_PORT.exec(server) ?? []);
  const entries: [string, string][] = [
    ['user', user],
    ['password', password.join(':')],
    ['host', addresses.map(([, ipv6, name]) => ipv6 ?? name).join(',')],
    ['port', addresses.map(([, , , port]) => port).join(',')],
    ['dbname', dbname],
  ];
  for (const pair of query.split('&')) {
    const [name = '', ...value] = pair.split('=');
    entries.push([name, value.join('=')]);
  }

  const keywords: Keywords = {};
  for (const [name, value] of entries) if (value) keywords[decode(name)] = decode(value);
  if (['true', '1'].includes(keywords.ssl ?? keywords.requiressl ?? '')) {
    keywords.sslmode ??= 'require';
  }
  for (const [name, variable] of Object.entries(VARIABLES)) {
    if (env[variable]) keywords[name] ??= env[variable];
  }

  const unsupported = UNSUPPORTED.find((name) => keywords[name]);
  if (unsupported) throw new Error(`the URL’s parameter ${unsupported} is not supported`);
  if (keywords.gssencmode === 'require') throw new Error('gssencmode=require is not supported');
  return keywords;
}

/** A `%` that starts no escape stands for itself, as it may in a password. */
function decode(text: string): string {
  return text.replace(/(%[\da-f]{2})+/gi, (escapes) =>
    Buffer.from(escapes.replaceAll('%', ''), 'hex').toString(),
  );
}
