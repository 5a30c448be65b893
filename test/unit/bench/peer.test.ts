import { rateProblem, settlePeer } from '../../bench/peer';

/** A peer that starts a container in each of its first `restless` loads. */
async function settle(restless: number) {
  const loads: number[] = [];
  const problem = await settlePeer(
    async (seconds: number) => void loads.push(seconds),
    async () => [`container ${Math.min(loads.length, restless)}`],
  );
  return { loads, problem };
}

test('a peer is loaded for 25 s, and then until it starts no container', async () => {
  expect(await settle(1)).toEqual({ loads: [25, 5], problem: undefined });
  expect(await settle(3)).toEqual({ loads: [25, 5, 5, 5], problem: undefined });
  expect((await settle(Infinity)).problem).toContain('still starts containers');
});

test('a peer that is far slower at 16 connections than at one is not trusted', () => {
  expect(rateProblem(1280, 1239)).toBeUndefined();
  expect(rateProblem(1035, 467)).toContain('467 calls/s');
});
