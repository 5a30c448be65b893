import { Keys } from '../../../../agent/catalog/keys';
import { hashSender } from '../../../../agent/queue/senders';

const keys = new Keys('a key for these tests', undefined);

test('with no token, a FaaSlang caller is known by its function and parameters, not by its headers', async () => {
  const hashOf = (fields: object) => {
    const invocation = { pathname: 'f.js', params: { n: 1 }, context: null, ...fields };
    const body = Buffer.from(JSON.stringify(invocation));
    return hashSender(keys, {
      appId: 'app',
      authorization: undefined,
      isNested: false,
      contract: 'faaslang',
      body,
    });
  };
  const first = await hashOf({});
  expect(await hashOf({ context: { remoteAddress: 'another' } })).toBe(first);
  expect(await hashOf({ params: { n: 2 } })).not.toBe(first);
  expect(await hashOf({ pathname: 'g.js' })).not.toBe(first);
});
