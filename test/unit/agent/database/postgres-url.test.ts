import { parsePostgresUrl } from '../../../../agent/database/threads/postgres/url';

test.each([
  ['postgres://', {}],
  ['postgres://u:a+b%40%C3%A9:%@h/d', { user: 'u', password: 'a+b@é:%', host: 'h', dbname: 'd' }],
  ['postgresql://[::1]:5433,b/d', { host: '::1,b', port: '5433,', dbname: 'd' }],
  ['postgres://%2Frun%2Fdb/d?dbname=e', { host: '/run/db', dbname: 'e' }],
  [
    'postgres://h?options=-c%20a%3Db&password=1+1',
    { host: 'h', options: '-c a=b', password: '1+1' },
  ],
])('%s', (url, keywords) => {
  expect(parsePostgresUrl(url, {})).toEqual(keywords);
});

test('variables give only what the URL leaves out', () => {
  const env = { PGHOST: 'other', PGSSLMODE: 'require' };
  expect(parsePostgresUrl('postgres://h', env)).toEqual({ host: 'h', sslmode: 'require' });
});

test.each(['service=main', 'require_auth=gss', 'gssencmode=require'])('%s is refused', (pair) => {
  expect(() => parsePostgresUrl(`postgres://h?${pair}`, {})).toThrow(pair.split('=')[0]);
});
