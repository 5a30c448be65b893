import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileError, type FuncFile } from '../../project/func-file';
import { COPY, instruction } from './dockerfile';

// Projects laid out by `fn init`, built in two stages on the images that Fn publishes.

interface Project {
  /** The version in `runtime`, such as the 17 of `java17`. */
  version: string | undefined;
  has: (file: string) => boolean;
  /** The first group of a pattern in one of the project's files. */
  find: (file: string, pattern: RegExp) => string | undefined;
}

interface Recipe {
  /** For a func.yml that does not name them; absent if the project does not show which. */
  images: [build: string, run: string] | undefined;
  build: string[];
  run: string[];
  /** For a func.yml with neither `entrypoint` nor `cmd`. */
  entrypoint?: string[];
}

const FROM_BUILD = `${COPY} --from=build`;

const pair = (image: string): [string, string] => [`fnproject/${image}-dev`, `fnproject/${image}`];

function go({ version = '1.24', has }: Project): Recipe {
  const modules = has('go.mod') ? ['RUN go mod tidy'] : ['RUN go mod init func && go mod tidy'];
  const vendored = has('go.mod') ? 'ENV GOFLAGS=-mod=vendor' : 'ENV GO111MODULE=off';
  return {
    images: pair(`go:${version}`),
    build: [
      'WORKDIR /go/src/func',
      'ENV GO111MODULE=on',
      'COPY . .',
      ...(has('vendor') ? [vendored] : modules),
      'RUN go build -o func',
    ],
    run: [`${FROM_BUILD} /go/src/func/func ./`],
    entrypoint: ['./func'],
  };
}

function maven({ version, find }: Project, fallback: string): Recipe {
  const fdk = find('pom.xml', /<fdk\.version>\s*([\d.]+)\s*</);
  const level = find(
    'pom.xml',
    /<(?:maven\.compiler\.)?(?:release|source)>\s*(?:1\.)?(8|11|17|21)\s*</,
  );
  const java = version ?? level ?? fallback;
  const tag = (kind: string): string => (java === '8' ? `${fdk}` : `${kind}${java}-${fdk}`);
  // The build image holds the FDK and Maven's plugins in this repository.
  const mvn = [
    'mvn',
    '--batch-mode',
    '-Dmaven.repo.local=/usr/share/maven/ref/repository',
    ...mavenProxy(),
    'package',
  ];
  const dependencies = [
    'dependency:copy-dependencies',
    '-DincludeScope=runtime',
    '-Dmdep.prependGroupId=true',
    '-DoutputDirectory=target',
  ];
  return {
    images: fdk
      ? [`fnproject/fn-java-fdk-build:${tag('jdk')}`, `fnproject/fn-java-fdk:${tag('jre')}`]
      : undefined,
    build: [
      'COPY pom.xml ./',
      ...instruction('RUN', [...mvn, ...dependencies, '-DskipTests=true', '--fail-never']),
      'COPY src src',
      ...instruction('RUN', mvn),
    ],
    run: [`${FROM_BUILD} /function/target/*.jar app/`],
  };
}

/** Maven ignores the proxy variables that other tools read. */
function mavenProxy(): string[] {
  const flags = ['http', 'https'].flatMap((scheme) => {
    const proxy = process.env[`${scheme}_proxy`] ?? '';
    if (!URL.canParse(proxy)) return [];
    const { hostname, port } = new URL(proxy);
    return [`-D${scheme}.proxyHost=${hostname}`, `-D${scheme}.proxyPort=${port || 80}`];
  });
  const direct = process.env.no_proxy?.replaceAll(',', '|');
  return flags.length > 0 && direct ? [...flags, `-Dhttp.nonProxyHosts=${direct}`] : flags;
}

function python({ version = '3.12', has }: Project): Recipe {
  const cached = has('.pip_cache');
  const pip = `RUN pip3 install --target /python --no-cache-dir${cached ? ' --no-index --find-links .pip_cache' : ''}`;
  return {
    images: pair(`python:${version}`),
    build: [
      'RUN mkdir -p /python',
      ...(cached ? ['COPY .pip_cache .pip_cache'] : []),
      ...(has('requirements.txt')
        ? ['COPY requirements.txt ./', `${pip} -r requirements.txt`]
        : []),
      'COPY . .',
      ...(has('setup.py') ? [`${pip} .`] : []),
      ...(cached ? ['RUN rm -rf .pip_cache'] : []),
    ],
    run: [
      `${FROM_BUILD} /python /python`,
      `${FROM_BUILD} /function ./`,
      'ENV PYTHONPATH=/function:/python',
    ],
    entrypoint: ['/python/bin/fdk', '/function/func.py', 'handler'],
  };
}

function ruby({ version = '3.3', has }: Project): Recipe {
  const gems = has('Gemfile');
  return {
    images: pair(`ruby:${version}`),
    build: gems ? ['COPY Gemfile* ./', 'RUN bundle install'] : [],
    run: [
      ...(gems ? ['COPY --from=build /usr/lib/ruby/gems /usr/lib/ruby/gems'] : []),
      `${COPY} . ./`,
    ],
    entrypoint: ['ruby', 'func.rb'],
  };
}

function node({ version = '22', has }: Project): Recipe {
  const install = has('package.json') && !has('node_modules');
  return {
    images: pair(`node:${version}`),
    build: install ? ['COPY package*.json ./', 'RUN npm install && mkdir -p node_modules'] : [],
    run: [
      `${COPY} . ./`,
      ...(install ? [`${FROM_BUILD} /function/node_modules node_modules`] : []),
    ],
    entrypoint: ['node', 'func.js'],
  };
}

function dotnet({ version, has, find }: Project): Recipe {
  const project = 'src/Function/Function.csproj';
  const tests = 'tests/Function.Tests/Function.Tests.csproj';
  const framework = version ?? find(project, /<TargetFramework>\s*net(?:coreapp)?([\d.]+)\s*</);
  const fdk = find(project, /"Fnproject\.Fn\.Fdk"\s+Version="([\d.]+)"/);
  return {
    images: framework && fdk ? pair(`dotnet:${framework}-${fdk}`) : undefined,
    build: [
      'COPY . .',
      ...(has(tests) ? [`RUN dotnet test ${tests} -c Release`] : []),
      `RUN dotnet publish ${project} -c Release -o out`,
    ],
    run: [`${FROM_BUILD} /function/out ./`],
  };
}

const RECIPES = {
  node,
  python,
  go,
  java: (project: Project) => maven(project, '17'),
  kotlin: (project: Project) => maven(project, '11'),
  ruby,
  dotnet,
};

export type FnLanguage = keyof typeof RECIPES;
export const FN_LANGUAGES = Object.keys(RECIPES);

export function fnDockerfile(fn: FuncFile, language: FnLanguage, version?: string): string[] {
  const has = (file: string): boolean => existsSync(join(fn.dir, file));
  const find = (file: string, pattern: RegExp): string | undefined =>
    has(file) ? pattern.exec(readFileSync(join(fn.dir, file), 'utf8'))?.[1] : undefined;
  const recipe = RECIPES[language]({ version, has, find });

  const [build, run] = (['build_image', 'run_image'] as const).map((key, index) => {
    const image = fn[key] ?? recipe.images?.[index];
    if (image) return image;
    throw fileError(fn, [key], "is required, as the project does not show its FDK's version");
  });
  const entrypoint = fn.entrypoint ?? (fn.cmd ? undefined : recipe.entrypoint);
  if (!entrypoint && !fn.cmd) throw fileError(fn, ['cmd'], 'is required, or else an entrypoint');
  return [
    `FROM ${build} AS build`,
    'WORKDIR /function',
    ...recipe.build,
    `FROM ${run}`,
    'WORKDIR /function',
    ...recipe.run,
    ...instruction('ENTRYPOINT', entrypoint),
    ...instruction('CMD', fn.cmd),
  ];
}
