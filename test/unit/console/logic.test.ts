import { logPause, recordPause } from '../../../console/logic/pauses';
import { plainText } from '../../../console/logic/plain-text';
import { readShares } from '../../../console/logic/shares';
import { flatten, labelOf } from '../../../console/logic/steps';
import { troubleOf } from '../../../console/logic/troubles';
import { versionOf } from '../../../console/logic/versions';

test.each([
  ['\x1b[1;31mfailed\x1b[0m [31m', 'failed [31m'],
  ['\x1b[38;2;1;2;3mtrue colour\x1b[m', 'true colour'],
  ['\x1b[2K\x1b[?25l\x1b(Bcursor', 'cursor'],
  ['\x1b]8;;https://example.com\x07link\x1b]8;;\x1b\\', 'link'],
  ['\x1b]0;no end\nnext line\x07', '0;no end\nnext line\x07'],
])('%j is shown as %j', (raw, shown) => expect(plainText(raw)).toBe(shown));

describe('shares', () => {
  const read = (...texts: string[]) =>
    readShares(texts.map((text, at) => ({ revision: at + 1, text })));

  test.each([
    [['150', '-50'], 'revision 1 must be a whole number from 0 to 100'],
    [['50', '-50', '100'], 'revision 2 must be'],
    [['33.3', '33.4'], 'revision 1 must be'],
    [['100', 'x'], 'revision 2 must be'],
    [['30', '30'], 'add up to 60%'],
  ])('%j are refused', (texts, problem) => {
    expect(read(...texts)).toEqual({ problem: expect.stringContaining(problem) });
  });

  test('an empty one is none', () => {
    expect(read('', '100')).toEqual({ traffic: [{ revision: 2, weight: 100 }] });
  });
});

test('a revision’s version is its image’s tag only where the tags are versions', () => {
  const versions = (last: string, ...images: string[]) => {
    const all: any[] = images.map((image) => ({ image }));
    return all.map((one) => versionOf(one, all, last));
  };
  expect(versions('0.0.2', 'a:0.0.1', 'host:5000/a:0.0.2')).toEqual(['0.0.1', '0.0.2']);
  expect(versions('2-rc', 'a:1-0123456789ab', 'a:2-rc-ba9876543210')).toEqual(['1', '2-rc']);
  expect(versions('0.0.2', 'redis:7', 'redis:8')).toEqual([undefined, undefined]);
  expect(versions('0.0.1', 'file:///a')).toEqual(['0.0.1']);
});

test('a step is named by its item, and never by its branch', () => {
  const inner = { kind: 'try', tasks: [{ kind: 'call' }] };
  const [loop, attempt, call] = flatten([{ kind: 'for', tasks: [inner] }] as any);
  expect([loop.isInLoop, call.isInLoop]).toEqual([false, true]);
  expect(labelOf({ index: 0, items: [42] } as any, call)).toBe('#42');
  expect(labelOf({ index: 1, items: [3, 42] } as any, call)).toBe('#3.42, attempt 2');
  // As 0.2.0 stored them.
  expect(labelOf({ index: 42 } as any, attempt)).toBe('#42');
  expect(labelOf({ index: 0 } as any, call)).toBe('');
});

test('a function with no failed call is still failing if its worker or its health check is', () => {
  const summary = (fields: object) =>
    troubleOf({ last_hour: { calls: 0, failures: 0 }, ...fields } as any)?.summary;
  const worker = (state: string) => ({ worker: { instances: [{ state, restarts: 4 }] } });
  expect(summary(worker('crashing'))).toBe('in a crash loop, 4 restarts');
  expect(summary(worker('running'))).toBeUndefined();
  expect(summary({ health: { state: 'failing' } })).toBe('failed its health check');
  const failed = (state: string, ago: number) => {
    const time = new Date(Date.now() - ago).toISOString();
    return summary({ health: { state, last_failure: { time } } });
  };
  expect(failed('starting', 1000)).toBe('failed its health check');
  expect([failed('healthy', 1000), failed('idle', 3_600_000)]).toEqual([undefined, undefined]);
});

test.each([
  ['running', true, 2000, 2000],
  ['success', true, Infinity, Infinity],
  ['failed', false, Infinity, Infinity],
  ['failed', true, 30_000, Infinity],
  ['cancelled', true, 30_000, 30_000],
])('a call that is %s (queued: %s) is read again after %d ms', (status, async, record, log) => {
  const call: any = { status, async, completed_at: new Date(0).toISOString() };
  expect([recordPause(call), logPause(call, 60_000)]).toEqual([record, log]);
  expect(logPause(call, 1000)).toBe(2000);
});
