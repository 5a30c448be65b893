// Usage: freezer.js CONTAINER...
// Pauses the containers, prints a line, and lets them go on when its stdin ends. It is a process of its
// own, so that they do go on if the backup is killed.

import { once } from 'node:events';
import { connectEngine } from '../../../../engine';

async function freeze(ids: string[]): Promise<void> {
  const { docker } = await connectEngine();
  const containers = ids.map((id) => docker.getContainer(id));
  const released = once(process.stdin.resume(), 'close');
  process.stdout.on('error', () => {});
  await Promise.allSettled(containers.map((container) => container.pause()));
  process.stdout.write('paused\n');
  await released;
  await Promise.allSettled(containers.map((container) => container.unpause()));
}

void freeze(process.argv.slice(2));
