import { join } from 'node:path';
import { ROOT } from '../support/agent';
import { output } from '../support/processes';

test('a schedule holds under 2 KB', async () => {
  const script = `const { parseSchedule } = require(process.argv[1]);
    const used = () => (gc(), process.memoryUsage().heapUsed);
    parseSchedule('* * * * *')(0);
    const before = used();
    const held = Array.from({ length: 1000 }, (_, n) => parseSchedule(n % 60 + ' * * * *'));
    held.forEach((after) => after(0));
    console.log((used() - before) / held.length);`;
  const args = ['--expose-gc', '-e', script, join(ROOT, 'dist/common/schemas')];
  expect(Number(await output('node', args))).toBeLessThan(2048);
});
