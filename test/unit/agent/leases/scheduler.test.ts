import { setImmediate as settle } from 'node:timers/promises';
import { systemClock } from '../../../../agent/system/clock';
import { TurnWork } from '../../../../agent/workflows/turns/turn-work';

function world() {
  const turns: { id: string; end: (wakeAt?: number) => void; fail: (error: Error) => void }[] = [];
  const warnings: string[] = [];
  const takeTurn = (id: string) =>
    new Promise<number>((end, fail) => turns.push({ id, end, fail }));
  const log = { warn: (line: string) => warnings.push(line) };
  return {
    turns,
    warnings,
    scheduler: new TurnWork({} as never, takeTurn, { clock: systemClock, log } as never).scheduler,
  };
}

test('a run has one turn at a time, and another if it was woken meanwhile', async () => {
  const { scheduler, turns } = world();
  for (let n = 0; n < 3; n++) await settle(scheduler.offer({ id: 'a', fn_id: 'f' }));
  expect(turns).toHaveLength(1);
  await settle(turns[0].end());
  await settle(turns[1].end());
  expect(turns).toHaveLength(2);
});

test('a busy workflow leaves room for another', async () => {
  const { scheduler, turns } = world();
  for (let n = 0; n < 1000; n++) scheduler.offer({ id: `busy${n}`, fn_id: 'busy' });
  await settle(scheduler.offer({ id: 'quiet', fn_id: 'quiet' }));
  expect([turns.length, turns[1].id]).toEqual([17, 'quiet']);
});

test('turns that fail are logged once, and left to the poll', async () => {
  const { scheduler, turns, warnings } = world();
  for (const id of ['a', 'b']) await settle(scheduler.offer({ id, fn_id: 'f' }));
  for (const { fail } of turns) fail(new Error('the database is down'));
  await settle();
  expect([turns.length, warnings]).toEqual([2, [expect.stringContaining('the database is down')]]);
});
