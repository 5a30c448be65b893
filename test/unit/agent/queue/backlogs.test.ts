import { Backlogs } from '../../../../agent/queue/backlogs';
import { Chains } from '../../../../agent/queue/chains';
import { Keys } from '../../../../agent/catalog/keys';
import { View } from '../../../../agent/catalog/view';
import { MB } from '../../../../common/model/limits';
import { queuedSize } from '../../../../agent/queue/store/types';

function world(links: Record<string, string | undefined>, queued: Record<string, number>) {
  const view = new View(new Keys('a key for these tests', undefined));
  const fns = Object.entries(links).map(([id, on_success]) => ({
    id,
    name: id,
    app_id: 'app',
    on_success,
  }));
  view.apply(fns.map((doc) => ({ kind: 'fn', id: doc.id, doc })) as never);
  const backlogs = new Backlogs(100_000);
  backlogs.update(
    Object.entries(queued).map(([fn_id, calls]) => ({
      fn_id,
      calls,
      bytes: calls * 5 * MB,
      largest: 5 * MB,
      due_at: 0,
    })),
  );
  return { view, backlogs, chains: new Chains(view, backlogs) };
}

test('a function can queue a little however full the others are, and one call of any size', () => {
  const { backlogs } = world({}, { hog: 900, other: 1 });
  const vacancies = (fn: string, size: number) => backlogs.vacancies(backlogs.of(fn), size);
  expect([vacancies('hog', 1), vacancies('other', MB), vacancies('empty', 32 * MB)]).toEqual([
    0, 3, 1,
  ]);
});

test('a producer may run only as many calls as the next queue has room for', () => {
  const limit = (waiting: number) =>
    world({ a: 'b', b: undefined }, { b: waiting }).chains.limit('a');
  expect([400, 409, 820].map(limit)).toEqual([9, 0, 0]);
  expect(world({ a: 'missing' }, {}).chains.limit('a')).toBe(Infinity);
});

test('a full cycle goes on, one chain at a time', async () => {
  const { view, chains } = world({ a: 'b', b: 'a', outside: 'a' }, { a: 410, b: 410 });
  expect(['a', 'b', 'outside'].map((fn) => chains.limit(fn))).toEqual([1, 1, 0]);
  const call = { record: { fn_id: 'a', status: 'success' }, input: { depth: 0, headers: [] } };
  expect((await chains.followUp(view.fn('b'), call as never)).dueAt).toBe(0);
});

test('a call’s size includes its URL and headers', () => {
  const request = { gateway: true, method: 'GET', url: '/abc', headers: ['Name', 'value'] };
  expect(queuedSize({ ...request, body: Buffer.alloc(100) })).toBe(113);
});

test('unfinished runs take the queue’s bytes, from their own workflow and from others, but not from steps', () => {
  const { backlogs } = world({}, {});
  const vacancies = (fn: string) => backlogs.vacancies(backlogs.of(fn), 7 * MB);
  backlogs.updateRuns([{ fn_id: 'flow', runs: 291, bytes: 291 * 7 * MB }]);
  expect([vacancies('flow'), vacancies('other')]).toEqual([1, 147]);
  backlogs.countRuns({ fn_id: 'flow', runs: 0, bytes: 12 * MB });
  expect([backlogs.refusal('flow', 1), backlogs.takesStep('flow')]).toEqual([
    'the function’s queue is full, with 0 calls and 291 unfinished runs',
    true,
  ]);
  backlogs.updateRuns([]);
  expect(vacancies('flow')).toBe(292);
});
