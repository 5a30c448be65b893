import { FairSemaphore } from '../../../../agent/drivers/docker/containers/fair-semaphore';

test('starts are bounded, and owners take turns', async () => {
  const semaphore = new FairSemaphore(1);
  const order = [];
  const task = (owner: string) => semaphore.run(owner, async () => void order.push(owner));
  await Promise.all([...'aaaabb'].map(task));
  expect(order.join('')).toBe('aababa');
});
