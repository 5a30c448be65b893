import { join } from 'node:path';
import { type Flags, resolveSettings } from '../../../../agent/main/settings';
import { parsePostgresUrl } from '../../../../agent/database/threads/postgres/url';
import { folder } from '../../cli/folders';

const password = 'a&b=c %41+@é';

function withPasswordFile(db: string): string {
  const dbPasswordFile = join(folder({ password }), 'password');
  return resolveSettings({ host: '127.0.0.1', db, dbPasswordFile } as Flags).db!;
}

test.each([
  'postgres://u:old@h/d',
  'postgres://u@a:5432,b:5433/d',
  'postgresql://u@/d?host=/run/db&password=old',
  'postgres://',
])('--db-password-file gives %s its password', (db) => {
  const expected = { ...parsePostgresUrl(db, {}), password };
  expect(parsePostgresUrl(withPasswordFile(db), {})).toEqual(expected);
});

test('--db-password-file is only for PostgreSQL', () => {
  expect(() => withPasswordFile('sqlite:///a.db')).toThrow('postgres://');
});
