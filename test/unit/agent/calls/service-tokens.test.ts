import { ServiceTokens } from '../../../../agent/calls/service-tokens';
import { Keys } from '../../../../agent/catalog/keys';

const keys = new Keys('a key of some length', undefined);
const callOf = (id: string) => ({ record: { id, app_id: 'app' }, depth: 0 }) as never;

afterEach(() => jest.useRealTimers());

test('calls that begin together get tokens of their own, for one signature each', () => {
  const sign = jest.spyOn(keys, 'serviceToken');
  const tokens = new ServiceTokens(keys);
  const ids = Array.from({ length: 500 }, (_, n) => `call-${n}`);
  const issued = ids.map((id) => tokens.issue(callOf(id), 1000).token);
  expect(sign).toHaveBeenCalledTimes(500);
  expect(issued.map((token) => tokens.holder(token)?.id)).toEqual(ids);
  const validAt = (now: number) => issued.filter((one) => keys.isServiceToken(one, 'app', now));
  expect([validAt(5999).length, validAt(6000).length]).toEqual([500, 0]);
  expect(keys.isServiceToken(issued[1].replace('call-1', 'call-2'), 'app', 0)).toBe(false);
});

test('a token is known for five seconds after its call', () => {
  jest.useFakeTimers();
  const tokens = new ServiceTokens(keys);
  const [first, second] = ['a', 'b'].map((id) => tokens.issue(callOf(id), 1000));
  const known = () => [first, second].map(({ token }) => tokens.holder(token)?.id);
  tokens.retire(first);
  jest.advanceTimersByTime(1000);
  tokens.retire(second);
  jest.advanceTimersByTime(3999);
  expect(known()).toEqual(['a', 'b']);
  jest.advanceTimersByTime(1000);
  expect(known()).toEqual([undefined, 'b']);
  jest.advanceTimersByTime(200);
  expect(known()).toEqual([undefined, undefined]);
});

test('the token of an agent of 0.2.0 in the same cluster is accepted', () => {
  expect(
    keys.isServiceToken(
      'hotfn_s_app.2000.3-RX3EPLGS4yKlLrzXzJy8k-Yy3fVUpVXivG0M3DEPo',
      'app',
      1999,
    ),
  ).toBe(true);
});
