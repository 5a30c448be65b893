import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { coerce } from 'semver';
import { managerOf } from '../build/dependencies/managers';
import { readProject } from '../build/dependencies/project';
import { type Manifest, readManifest } from '../project/package-json';
import { nodeRuntime } from './detect-node';
import { type Finding, readSourceFile, type SourceFile } from './finding';
import type { Keys } from './keys';

// The frameworks of JavaScript whose generators do not leave a start script that suits production.

interface Project {
  dir: string;
  scripts: NonNullable<Manifest['scripts']>;
  /** The ranges of its dependencies, with those for development. */
  packages: Record<string, string>;
  /** The text of its `NAME.config.*` files. */
  config(...names: string[]): string;
}

const BUILD = 'npm run build';

/** The first package that a project has decides, so Vite comes after those that are built on it. */
const FRAMEWORKS: [name: string, detect: (project: Project) => Finding | undefined][] = [
  ['next', next],
  ['nuxt', nuxt],
  ['astro', astro],
  ['@sveltejs/kit', svelteKit],
  ['@nestjs/core', nest],
  ['vite', vite],
];

export function detectFramework(dir: string): Finding | undefined {
  const manifest = readManifest(dir);
  if (!manifest?.scripts?.build) return undefined;
  const packages = { ...manifest.dependencies, ...manifest.devDependencies };
  const project: Project = {
    dir,
    scripts: manifest.scripts,
    packages,
    config: (...names) =>
      readdirSync(dir)
        .filter((file) => names.some((name) => file.startsWith(`${name}.config.`)))
        .map((file) => readSourceFile(dir, file)?.text)
        .join('\n'),
  };
  return FRAMEWORKS.find(([name]) => Object.hasOwn(packages, name))?.[1](project);
}

/** A folder with a page and no program. With any other code in it, that code would be published. */
export function detectPages(dir: string, files: SourceFile[]): Finding | undefined {
  const root = ['.', 'public', 'dist'].find((one) => existsSync(join(dir, one, 'index.html')));
  if (!root || files.some(({ path }) => !/\.m?js$/.test(path))) return undefined;
  const keys = { runtime: 'static', root };
  return { what: `a static site, with ${join(root, 'index.html')}`, keys, isAtRoot: true };
}

function site(name: string, root: string, spa?: true): Finding {
  const keys = { runtime: 'static', build: [BUILD], root, spa };
  return { what: `a static site, built with ${name}`, keys, isAtRoot: true };
}

function server(name: string, { dir }: Project, keys: Keys): Finding {
  return {
    what: `a ${name} server`,
    keys: { runtime: nodeRuntime(dir), format: 'port', build: [BUILD], memory: 256, ...keys },
    isAtRoot: true,
  };
}

/** The value of a setting that is written as plain text. */
const setting = (config: string, name: string): string | undefined =>
  new RegExp(`\\b${name}["']?\\s*:\\s*["'\`](?:\\./)?([\\w./-]+)["'\`]`).exec(config)?.[1];

function next(project: Project): Finding {
  const config = project.config('next');
  const folder = setting(config, 'distDir');
  if (setting(config, 'output') === 'export') return site('Next.js', folder ?? 'out');
  const { start = '' } = project.scripts;
  return server('Next.js', project, {
    // A script that names its own port would not listen on $PORT.
    entrypoint:
      /^(next start\b.*|)$/.test(start) && start !== 'next start' ? 'next start' : undefined,
    memory: 512,
    writable: ['cache', 'server/route-cache'].map(
      (name) => `/function/${folder ?? '.next'}/${name}`,
    ),
  });
}

function nuxt(project: Project): Finding {
  const isGenerated = /\bgenerate\b|--prerender/.test(project.scripts.build ?? '');
  if (isGenerated) return site('Nuxt', '.output/public');
  return server('Nuxt', project, { entrypoint: 'node .output/server/index.mjs' });
}

function astro(project: Project): Finding {
  const config = project.config('astro');
  const folder = setting(config, 'outDir') ?? 'dist';
  if (!/\badapter\s*:/.test(config)) return site('Astro', folder);
  const isStandalone = config.includes('@astrojs/node') && setting(config, 'mode') === 'standalone';
  return {
    // Astro's own default, localhost, may mean only IPv6.
    ...server('Astro', project, {
      entrypoint: `node ${folder}/server/entry.mjs`,
      config: { HOST: '127.0.0.1' },
    }),
    what: 'an Astro server',
    warnings: isStandalone
      ? []
      : ['it needs the standalone Node adapter: run `npx astro add node`'],
  };
}

function svelteKit(project: Project): Finding {
  const config = project.config('svelte', 'vite');
  if (config.includes('adapter-static')) {
    const isSpa = setting(config, 'fallback') === 'index.html' || undefined;
    return site('SvelteKit', setting(config, 'pages') ?? 'build', isSpa);
  }
  const finding = server('SvelteKit', project, {
    entrypoint: `node ${setting(config, 'out') ?? 'build'}/index.js`,
    // Without these it takes every request for https, and refuses the forms of an http page.
    config: { PROTOCOL_HEADER: 'x-forwarded-proto', HOST_HEADER: 'x-forwarded-host' },
  });
  if (config.includes('adapter-node')) return finding;
  const advice = 'run `npx sv add sveltekit-adapter=adapter:node`';
  const usesNpm = managerOf(readProject(project.dir, {})).name === 'npm';
  if (!config.includes('adapter-auto') || !usesNpm) {
    return { ...finding, warnings: [`it needs the Node adapter: ${advice}`] };
  }
  const version = coerce(project.packages['@sveltejs/kit'])?.major === 2 ? '5' : 'latest';
  // This variable is the one way to have adapter-auto choose the Node adapter.
  const build = [
    `npm install --no-save --no-audit --no-fund @sveltejs/adapter-node@${version}`,
    `GCP_BUILDPACKS=1 ${BUILD}`,
  ];
  const warning = `each build fetches the Node adapter for adapter-auto. To pin it, ${advice} and \`hotfn init --force\``;
  return { ...finding, keys: { ...finding.keys, build }, warnings: [warning] };
}

/** Its `start` script needs the Nest CLI, which is only for development. */
function nest(project: Project): Finding | undefined {
  const { start = 'nest start', 'start:prod': entrypoint = 'node dist/main' } = project.scripts;
  if (!/\bnest start\b/.test(start)) return undefined;
  return { ...server('NestJS', project, { entrypoint }), isAtRoot: false };
}

function vite(project: Project): Finding | undefined {
  const { start = 'vite' } = project.scripts;
  if (!/^vite\b/.test(start) || !existsSync(join(project.dir, 'index.html'))) return undefined;
  return site('Vite', setting(project.config('vite'), 'outDir') ?? 'dist', true);
}
