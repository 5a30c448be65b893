import fc from 'fast-check';
import { fnDockerfile } from '../../../../cli/build/image/fn-recipes';
import { imageName } from '../../../../cli/build/image/name';
import { ownDockerfile } from '../../../../cli/build/image/own-recipes';
import { planBuild } from '../../../../cli/build/plan';
import { loadFunction } from '../../../../cli/project/func-file';
import { folder } from '../folders';

type Files = Record<string, string>;

const project = (yaml: string, files: Files = {}) =>
  loadFunction(folder({ 'func.yml': yaml, ...files }));

function dockerfile(yaml: string, files?: Files): string[] {
  const fn = project(yaml, files);
  const plan = planBuild(fn);
  if (plan.kind === 'dockerfile') throw new Error('the project has a Dockerfile');
  if (plan.kind === 'fn') return fnDockerfile(fn, plan.language, plan.version);
  return ownDockerfile(`hotfn/${plan.runtime}`, plan, 'sha256:1');
}

const POM = '<fdk.version>1.0.190</fdk.version>';
const CSPROJ =
  '<TargetFramework>net8.0</TargetFramework><PackageReference Include="Fnproject.Fn.Fdk" Version="1.0.57" />';

test.each<[string, Files, string[]]>([
  ['runtime: node\nentrypoint: node a.js', {}, ['hotfn/node']],
  ['runtime: nodejs18\nhandler: a.b', {}, ['hotfn/node']],
  ['integration: faaslang', {}, ['hotfn/node']],
  ['runtime: python3.11\nhandler: a.b', {}, ['hotfn/python']],
  ['runtime: exec\nentrypoint: ./a', {}, ['hotfn/exec']],
  ['runtime: node\nbuild_image: my/dev\nrun_image: my/run', {}, ['my/dev', 'my/run']],
  [
    'runtime: python3.11\nentrypoint: /python/bin/fdk f.py h',
    {},
    ['fnproject/python:3.11-dev', 'fnproject/python:3.11'],
  ],
  ['runtime: go', { 'go.mod': '' }, ['fnproject/go:1.24-dev', 'fnproject/go:1.24']],
  ['runtime: ruby\nrun_image: my/run', {}, ['fnproject/ruby:3.3-dev', 'my/run']],
  [
    'runtime: java21\ncmd: A::b',
    { 'pom.xml': POM },
    ['fnproject/fn-java-fdk-build:jdk21-1.0.190', 'fnproject/fn-java-fdk:jre21-1.0.190'],
  ],
  [
    'runtime: java\ncmd: A::b',
    { 'pom.xml': `${POM}<source>1.8</source>` },
    ['fnproject/fn-java-fdk-build:1.0.190', 'fnproject/fn-java-fdk:1.0.190'],
  ],
  [
    'runtime: kotlin\ncmd: A::b',
    { 'pom.xml': POM },
    ['fnproject/fn-java-fdk-build:jdk11-1.0.190', 'fnproject/fn-java-fdk:jre11-1.0.190'],
  ],
  [
    'runtime: dotnet\ncmd: A:B:c',
    { 'src/Function/Function.csproj': CSPROJ },
    ['fnproject/dotnet:8.0-1.0.57-dev', 'fnproject/dotnet:8.0-1.0.57'],
  ],
])('%j builds on the right images', (yaml, files, images) => {
  expect(dockerfile(yaml, files).flatMap((line) => /^FROM (\S+)/.exec(line)?.[1] ?? [])).toEqual(
    images,
  );
});

test('a Dockerfile wins over the runtime', () => {
  expect(planBuild(project('runtime: go', { Dockerfile: '' }))).toEqual({ kind: 'dockerfile' });
});

test("Java keeps its image's entrypoint, and a handler its runtime's host", () => {
  const java = dockerfile('runtime: java\ncmd: A::b', { 'pom.xml': POM });
  expect(java.filter((line) => /^(ENTRYPOINT|CMD)/.test(line))).toEqual(['CMD ["A::b"]']);
  expect(dockerfile('runtime: node\nhandler: a.b').join('\n')).not.toMatch(/ENTRYPOINT|CMD/);
});

test.each([
  ['name: a', 'runtime: is required'],
  ['runtime: docker', 'runtime: is docker, but the folder has no Dockerfile'],
  ['runtime: pyton', 'Did you mean python?'],
  ['runtime: node', 'entrypoint: is required, or else a handler'],
  ['runtime: go\nhandler: a.b', 'handler: needs runtime node or python'],
  ['runtime: java\ncmd: A::b', 'build_image: is required'],
])('%j is refused', (yaml, message) => {
  expect(() => dockerfile(yaml)).toThrow(message);
});

test('any words of an entrypoint stay words', () => {
  const word = fc.oneof(fc.string(), fc.constantFrom('"]\nRUN x', '$HOME', '\\', '\r#', '<<EOF'));
  const runtime = fc.constantFrom('node', 'go');
  fc.assert(
    fc.property(runtime, fc.array(word, { minLength: 1 }), (runtime, entrypoint) => {
      const lines = dockerfile(JSON.stringify({ runtime, entrypoint }))
        .join('\n')
        .split(/[\r\n]/);
      const found = lines.flatMap((line) => /^ENTRYPOINT (.*)/s.exec(line)?.[1] ?? []);
      expect(found.map((words) => JSON.parse(words))).toEqual([entrypoint]);
    }),
    { seed: 1, numRuns: 60 },
  );
});

test.each(['runtime: node\nformat: port\nentrypoint: node a.js', 'runtime: python\nhandler: a.b'])(
  '%j ends with the label that spares go by',
  (yaml) => expect(dockerfile(yaml).at(-1)).toMatch(/^LABEL hotfn.base="(node|python) sha256:1"$/),
);

test.each([
  ['name: hello\nversion: 1.2.3', undefined, 'hello:1.2.3'],
  ['name: hello', 'host:5000/a/b/', 'host:5000/a/b/hello:0.0.1'],
  ['name: someone/hello', 'ghcr.io/other', 'someone/hello:0.0.1'],
  ['name: _My@Fn', undefined, 'my-fn:0.0.1'],
])('the image of %j in %s is %s', (yaml, registry, image) => {
  expect(imageName(project(yaml), registry)).toBe(image);
});

test('a registry given as a URL is refused', () => {
  expect(() => imageName(project('name: a'), 'https://ghcr.io')).toThrow('A registry looks like');
});
