import { setImmediate as nextTurn } from 'node:timers/promises';
import { countExchange, writeWithOthers } from '../../../../agent/formats/write-batch';

test('a lone exchange’s write does not wait', () => {
  const write = jest.fn();
  writeWithOthers(write);
  expect(write).toHaveBeenCalledTimes(1);
});

test('among several, writes go out eight at a time, and the rest at the end of the turn', async () => {
  for (let at = 0; at < 10; at++) countExchange(1);
  const written: number[] = [];
  for (let at = 0; at < 10; at++) writeWithOthers(() => written.push(at));
  expect(written).toEqual([0, 1, 2, 3, 4, 5, 6, 7]);
  await nextTurn();
  expect(written.slice(8)).toEqual([8, 9]);
});
