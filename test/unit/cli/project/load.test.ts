import { loadFunctions } from '../../../../cli/project/load';
import { writeFolder } from '../../../support/deploy-folder';

test('a worker on an existing image is deployed first, so that a migration finds its database', () => {
  const dir = writeFolder({
    'func.yml': { name: 'app', runtime: 'node', format: 'port', release: 'node migrate.js' },
    'consumer/func.yml': { runtime: 'node', format: 'worker' },
    'nginx/func.yml': { image: 'nginx', format: 'port' },
    'postgres/func.yml': { image: 'postgres:17', format: 'worker' },
  });
  const names = loadFunctions(dir, { all: true }, () => {}).map(({ name }) => name);
  expect(names).toEqual(['postgres', 'app', 'consumer', 'nginx']);
});
