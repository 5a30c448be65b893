import { VERSION } from '../../../../common/model/version';

test('the version that the agent reports is the package’s', () => {
  expect(VERSION).toBe(require('../../../../package.json').version);
});
