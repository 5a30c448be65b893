import { parse } from '../../../../common/schemas/parse';
import { fnFields, triggerSchema } from '../../../../common/schemas/entities';

describe('validation', () => {
  test.each([
    ['100m', '100m'],
    [0.1, '100m'],
    ['2', '2000m'],
    [0, ''],
    ['', ''],
  ])('cpus %j is %j', (cpus, stored) => {
    expect(parse(fnFields, { cpus }).cpus).toBe(stored);
  });

  test.each([
    [{ cpus: 'many' }, 'cpus: must be like 100m'],
    [{ cpus: '1m' }, 'from 10m'],
    [{ memory: -1 }, 'memory: '],
    [{ image: '../../containers/json' }, 'image: is not the name'],
    [{ image: 'a?force=1' }, 'image: is not the name'],
    [{ config: { 'A=B': 'c' } }, 'config.A=B: must not hold ='],
    [{ config: { A: 'b\0' } }, 'NUL'],
    [JSON.parse('{"config":{"__proto__":"x"}}'), '__proto__'],
    [{ headers: { A: 'b\r\nC: d' } }, 'is not a header’s value'],
  ])('%j is refused', (keys, cause) => {
    expect(() => parse(fnFields, keys)).toThrow(cause);
  });

  test.each([
    [{ type: 'http', source: 'a' }, 'must start with /'],
    [{ type: 'http', source: '/*/a' }, 'only as its last segment'],
    [{ type: 'http', source: '/:a/:a' }, 'twice'],
    [{ type: 'cron', source: '* * * *' }, 'five or six fields'],
    [{ type: 'cron', source: '61 * * * *' }, 'is not a cron expression'],
    [{ type: 'cron', source: '0 0 30 2 *' }, 'never fires'],
    [{ type: 'cron', source: '* * * * *', timezone: 'Mars/Olympus' }, 'is not a time zone'],
  ])('the trigger %j is refused', (keys, cause) => {
    expect(() => parse(triggerSchema, { name: 'a', ...keys })).toThrow(cause);
  });
});
