import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { nextVersion, type Part, writeVersion } from '../../../../cli/project/bump';
import { loadFunction } from '../../../../cli/project/func-file';
import { folder, SAVED_AS } from '../folders';

function bump(content: string | Buffer, part: Part = 'patch', file = 'func.yml'): Buffer {
  const dir = folder({ [file]: content });
  const fn = loadFunction(dir);
  const version = nextVersion(fn, part);
  writeVersion(fn, version);
  expect(loadFunction(dir).version).toBe(version);
  return readFileSync(join(dir, file));
}

test.each<[string, Part, string]>([
  ['1.2.9', 'patch', '1.2.10'],
  ['1.2.3', 'minor', '1.3.0'],
  ['1.2.3', 'major', '2.0.0'],
  ['1.0', 'patch', '1.0.1'],
  ['1.10', 'minor', '1.11.0'],
  ['v2.0.0-beta.1', 'patch', 'v2.0.1'],
  ["'3'", 'patch', "'3.0.1'"],
])('%s by %s is %s', (before, part, after) => {
  expect(bump(`version: ${before}\n`, part).toString()).toBe(`version: ${after}\n`);
});

test.each(Object.entries(SAVED_AS))('no other byte changes in %s', (_, save) => {
  const file = (version: string) =>
    save(`# grüß 😀\nname:   a\n\nversion: ${version}  # by CI\nconfig: {version: 1.0}\n`);
  expect(bump(file('0.0.9'))).toEqual(file('0.0.10'));
});

test.each([
  ['func.yml', '# note\nname: a\n', '# note\nversion: 0.0.1\nname: a\n'],
  ['func.yml', 'version:\nname: a\n', 'version: 0.0.1\nname: a\n'],
  ['func.yml', 'version: # none yet\n', 'version: 0.0.1 # none yet\n'],
  ['func.yml', '', 'version: 0.0.1\n'],
  ['func.json', '{\n  "name": "a"\n}', '{\n  "version": "0.0.1",\n  "name": "a"\n}'],
  ['func.json', '{}', '{"version": "0.0.1"}'],
  ['func.json', '{"version": 1.0}', '{"version": "1.0.1"}'],
])('%s holding %j', (file, before, after) => {
  expect(bump(before, 'patch', file).toString()).toBe(after);
});

test('a version with no numbers is refused', () => {
  expect(() => bump('name: a\nversion: latest\n')).toThrow(/func.yml:2: version: .*--no-bump/);
});
