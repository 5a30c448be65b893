import { pipListsOf, specifiersOf } from '../../../../cli/build/dependencies/pyproject';
import { folder, SAVED_AS } from '../folders';

const locked = (name: string, version: string, rest = '') =>
  `[[package]]\nname = "${name}"\nversion = "${version}"\n${rest}\n`;

test.each(Object.entries(SAVED_AS))('a pyproject.toml with no lockfile, saved as %s', (_, save) => {
  const text =
    '[project]\ndependencies = [\n"flask>=3",\n]\n[dependency-groups]\ndev = ["pytest"]\n';
  expect(pipListsOf(folder({ 'pyproject.toml': save(text) }))).toEqual({
    requirements: 'flask>=3',
    constraints: '',
  });
});

test('uv.lock pins the versions, and says where a package is from', () => {
  const dir = folder({
    'uv.lock': [
      locked('fast-api', '1.0', 'source = { registry = "https://pypi.org/simple" }'),
      locked('lib', '0', 'source = { editable = "lib" }\ndependencies = [{ name = "tool" }]'),
      locked('tool', '2', 'source = { git = "https://git.example/t?subdirectory=a&tag=v2#abc" }'),
      locked('lint', '3', 'source = { git = "https://git.example/l#def" }'),
      locked('num', '1', `resolution-markers = ["python_full_version < '3.12'"]`),
      locked('num', '2', `resolution-markers = ["python_full_version >= '3.12'"]`),
    ].join(''),
    'pyproject.toml': '[tool.uv.workspace]',
    'api/pyproject.toml': '[project]\ndependencies = ["Fast_API[all]>=1", "lib"]',
  });
  const { requirements, constraints } = pipListsOf(`${dir}/api`);
  expect(requirements.split('\n')).toEqual([
    'Fast_API[all]>=1',
    './../lib',
    'tool @ git+https://git.example/t@abc#subdirectory=a',
  ]);
  expect(constraints.split('\n')).toEqual([
    'fast-api==1.0',
    "num==1 ; (python_full_version < '3.12')",
    "num==2 ; (python_full_version >= '3.12')",
  ]);
});

test("Poetry's own table of dependencies", () => {
  const pyproject = `[tool.poetry.dependencies]
python = "^3.11"
flask = "^3.0"
uvicorn = { version = "*", extras = ["standard"], python = "<3.13" }
extra = { version = "1", optional = true }
[tool.poetry.group.dev.dependencies]
pytest = "*"`;
  const files = { 'pyproject.toml': pyproject, 'poetry.lock': locked('flask', '3.1') };
  expect(() => pipListsOf(folder(files))).toThrow('lacks uvicorn. Run `poetry lock`');
  files['poetry.lock'] += locked('uvicorn', '0.3');
  expect(pipListsOf(folder(files))).toEqual({
    requirements: 'flask>=3.0,<4\nuvicorn[standard] ; python_version < "3.13"',
    constraints: 'flask==3.1\nuvicorn==0.3',
  });
});

test.each([
  ['^0.2.3', '>=0.2.3,<0.3'],
  ['^0.0', '>=0.0,<0.1'],
  ['~1.2.3', '>=1.2.3,<1.3'],
  ['~1', '>=1,<2'],
  ['1.2.*', '==1.2.*'],
  ['>= 1, != 1.5', '>=1,!=1.5'],
])("Poetry's %s is pip's %s", (range, expected) =>
  expect(specifiersOf(range).join()).toBe(expected),
);

test('a mistake is reported with its line', () => {
  expect(() => pipListsOf(folder({ 'pyproject.toml': '[project]\nname = a b' }))).toThrow(
    'pyproject.toml:2: ',
  );
});
