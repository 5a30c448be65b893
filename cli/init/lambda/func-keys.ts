import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { pathProblem } from '../../../common';
import { resolveRuntime, RUNTIME_VERSIONS } from '../../../engine';
import { readIfPresent } from '../../project/text-file';
import { type Keys, NODE_RUNTIME } from '../keys';
import { bootstrapKeys, imageKeys } from './detect';
import type { LambdaFunction, Route } from './project';
import { translateSchedule } from './schedules';

// Turns a function of a template into the keys of a func.yml. What has no key is added to its `leftOut`.

interface HttpTrigger {
  source: string;
  methods: string[] | undefined;
  strip_prefix: false | undefined;
}

/** `dir` holds the function's code. */
export function runKeys(fn: LambdaFunction, dir: string): Keys {
  const { image, runtime = '', handler, leftOut } = fn;
  if (typeof image === 'string') return { image, format: 'lambda' };
  const dockerfile = join(dir, 'Dockerfile');
  if (image) return imageKeys(readIfPresent(dockerfile)) ?? { runtime: 'docker', format: 'lambda' };
  const [, language = '', version = ''] = /^([a-z]*)(.*?)(?:\.x)?$/.exec(runtime) ?? [];
  const isOurs = ['nodejs', 'python', 'provided', 'go'].includes(language);
  if (isOurs && existsSync(dockerfile))
    leftOut.push(
      `its runtime, because a deploy builds ${dockerfile} in its place: rename that file`,
    );
  if (language === 'nodejs' || language === 'python')
    return { runtime: ownRuntime(fn, language, version), handler, integration: 'aws' };
  if (isOurs) {
    const { keys, warnings } = bootstrapKeys(dir);
    leftOut.push(...warnings.map((warning) => `its build: ${warning}`));
    return { ...keys, handler };
  }
  leftOut.push(
    `the runtime ${runtime}: write ${dockerfile}, from AWS’s base image for that runtime`,
  );
  return { runtime: 'docker', format: 'lambda' };
}

function ownRuntime({ leftOut }: LambdaFunction, language: string, version: string): string {
  const image = language === 'nodejs' ? 'node' : language;
  const offered: string[] = RUNTIME_VERSIONS.filter((name) => resolveRuntime(name).image === image);
  if (offered.includes(image + version)) return image + version;
  const isNewer =
    (offered.at(-1) ?? '').localeCompare(image + version, 'en', { numeric: true }) < 0;
  const nearest = (isNewer ? offered.at(-1) : offered[0]) ?? image;
  if (!version) return image === 'node' ? NODE_RUNTIME : image;
  leftOut.push(`the runtime ${language}${version}: it gets ${nearest}`);
  return nearest;
}

export function settingKeys(fn: LambdaFunction): Keys {
  const { routes, leftOut, environment } = fn;
  const guards = routes.flatMap(({ guard }) => guard ?? []);
  // A route that AWS guards must not become public.
  for (const guard of guards) leftOut.push(`${guard}: the function is \`private: true\` instead`);
  const format = routes[0]?.format;
  if (routes.some((route) => route.format !== format))
    leftOut.push(`its second payload format: all its routes get ${format}`);
  if (fn.maxInstances === 0) leftOut.push('its concurrency of 0, which turns it off on AWS');
  return {
    payload_format: format === '1.0' ? format : undefined,
    description: fn.description,
    memory: fn.memory,
    timeout: fn.timeout,
    tmpfs_size: fn.tmpSize,
    max_instances: fn.maxInstances || undefined,
    private: guards.length > 0 || undefined,
    config: Object.keys(environment).length > 0 ? environment : undefined,
  };
}

export function triggersOf(fn: LambdaFunction, name: string): Keys[] {
  const http = httpTriggers(fn, name).map((trigger, at) => ({
    name: numbered('http', at),
    type: 'http',
    ...trigger,
  }));
  const cron = fn.schedules.flatMap(({ expression, timezone }, at) => {
    const source = translateSchedule(expression);
    if (source) return { name: numbered('schedule', at), type: 'cron', source, timezone };
    fn.leftOut.push(`the schedule ${expression}, which no cron trigger can express`);
    return [];
  });
  return [...http, ...cron];
}

const numbered = (name: string, at: number): string => (at === 0 ? name : `${name}-${at + 1}`);

/** Routes with one path become one trigger. */
function httpTriggers(fn: LambdaFunction, name: string): HttpTrigger[] {
  const bySource = new Map<string, HttpTrigger>();
  for (const route of fn.routes) {
    const source = sourceOf(route, name, fn.leftOut);
    if (!source) continue;
    const { methods } = bySource.get(source) ?? { methods: [] };
    bySource.set(source, {
      source,
      methods: route.method === 'ANY' ? undefined : methods && [...methods, route.method],
      // An API's handler sees the whole path, and a function URL's is at the root of a site.
      strip_prefix: route.path && /.\/\*$/.test(source) ? false : undefined,
    });
  }
  return [...bySource.values()];
}

function sourceOf({ path }: Route, name: string, leftOut: string[]): string | undefined {
  if (path === undefined) return `/${name}/*`;
  if (path === '$default') return '/*';
  const greedy = /\{([^}]*)\+\}$/.exec(path)?.[1] ?? 'proxy';
  if (greedy !== 'proxy') leftOut.push(`the name ${greedy} in ${path}: the parameter is proxy`);
  const source = path
    .replace(/^\/?/, '/')
    .replace(/\{[^}]*\+\}$/, '*')
    .replace(/\/\{([^}]*)\}/g, '/:$1');
  const problem = pathProblem(source);
  if (problem) leftOut.push(`the route ${path}, which ${problem}`);
  return problem ? undefined : source;
}
