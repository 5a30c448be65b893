import { TrustedProxies } from '../../../../agent/ingress/trusted-proxies';

describe('forwarding headers', () => {
  const proxies = new TrustedProxies(['10.0.0.0/8', '::1']);
  const from = (remoteAddress: string, more = {}) => ({
    socket: { remoteAddress, localPort: 8080 },
    headers: {
      ...{ host: 'agent:8080', 'x-forwarded-proto': 'https', 'x-forwarded-host': 'fn.example' },
      ...{ 'x-forwarded-for': '6.6.6.6, 203.0.113.9, 10.0.0.3', ...more },
    },
  });

  test.each([
    [from('::ffff:10.1.2.3'), 'https://fn.example', '203.0.113.9'],
    [
      from('::1', { 'x-forwarded-port': '8443', 'x-forwarded-prefix': '/fn/' }),
      'https://fn.example:8443/fn',
      '203.0.113.9',
    ],
    [
      from('10.1.2.3', { 'x-forwarded-host': 'a/b c', 'x-forwarded-proto': 'javascript' }),
      'http://agent:8080',
      '203.0.113.9',
    ],
    [from('192.0.2.1'), 'http://agent:8080', '192.0.2.1'],
    [from('192.0.2.1', { host: 'a"b/c' }), 'http://localhost:8080', '192.0.2.1'],
  ])('case %#', (req, origin, client) => {
    expect([proxies.origin(req as never), proxies.clientAddress(req as never)]).toEqual([
      origin,
      client,
    ]);
  });

  test.each(['example.com', '10.0.0.0/', '10.0.0.0/40'])(
    '%s is refused as a trusted proxy',
    (range) => {
      expect(() => new TrustedProxies([range])).toThrow('is not an address or a network');
    },
  );
});

test('the headers of a CDN or a sign-in proxy pass only from a trusted proxy', () => {
  const proxies = new TrustedProxies(['10.0.0.1']);
  const names = ['X-Forwarded-User', 'CF-Connecting-IP', 'X_Forwarded_User', 'X-Forwarded-Ssl'];
  const kept = (remoteAddress: string) =>
    proxies
      .forward(
        { socket: { remoteAddress }, headers: {} } as never,
        names.flatMap((name) => [name, '']),
      )
      .filter((name) => names.includes(name));
  expect([kept('10.0.0.1'), kept('10.0.0.2')]).toEqual([names.slice(0, 2), []]);
});
