import { Keys } from '../../../../agent/catalog/keys';

describe('keys', () => {
  const keys = new Keys('a key of some length', 'admin-token');

  test('a secret opens only under its key, app and name', () => {
    const secret = { app_id: 'app', name: 'A', sealed: keys.seal('app', 'A', 'välue') };
    expect(keys.unseal(secret as never)).toBe('välue');
    expect(() => keys.unseal({ ...secret, name: 'B' } as never)).toThrow('--secrets-key');
    expect(() => new Keys('another key', undefined).unseal(secret as never)).toThrow(
      '--secrets-key',
    );
  });

  test('a service token is for one app, and expires', () => {
    const token = keys.serviceToken('app', 2000, 'call');
    const tries = [
      [token, 'app', 1999],
      [token, 'app', 2000],
      [token, 'other', 0],
      [token.replace('2000', '3000'), 'app', 0],
    ];
    expect(tries.map(([one, app, now]) => keys.isServiceToken(one, app, now))).toEqual([
      true,
      false,
      false,
      false,
    ]);
  });

  test('a secret is hidden whole, escaped and line by line', () => {
    const redact = keys.redactor(['line "one"\nline two']);
    expect(redact(JSON.stringify({ key: 'line "one"\nline two' }))).toBe('{"key":"[redacted]"}');
    expect(redact('line two, admin-token, hotfn_i_abc-D')).toBe(
      '[redacted], [redacted], [redacted]',
    );
  });
});
