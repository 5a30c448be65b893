import { BUILD_LIMITS, Listing } from '../../../engine/builds';

function listing() {
  const made = new Listing();
  made.add({ path: 'src', folder: true });
  made.add({ path: 'src/out', link: '/elsewhere' });
  return made;
}

const file = (path: string, size = 1) => ({
  path,
  size,
  hash: '',
  isExecutable: false,
  mtimeMs: 0,
});

test.each(['../a', 'src/../../a', '/a', './a', 'src//a', '', 'src/out/a', 'src/out', 'lib/a'])(
  'a listing refuses the path %j',
  (path) => expect(() => listing().add(file(path))).toThrow('the path'),
);

test('a listing takes files up to its limit', () => {
  const files = listing();
  files.add(file('src/a..b', BUILD_LIMITS.bytes));
  expect(() => files.add(file('b'))).toThrow('at most 1024 MB');
});
