import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileError, type FuncFile } from '../project/func-file';
import { suggest } from '../project/shapes';
import { FN_LANGUAGES, type FnLanguage } from './fn-recipes';

export type OwnRuntime = 'node' | 'python' | 'exec';

export interface OwnPlan {
  kind: 'own';
  runtime: OwnRuntime;
  /** Absent when the runtime's host serves a handler or a service. */
  entrypoint?: string[];
}

/** How a function's image comes about: from its Dockerfile, on our images, or on Fn's. */
export type Plan =
  { kind: 'dockerfile' } | OwnPlan | { kind: 'fn'; language: FnLanguage; version?: string };

const RUNTIMES = [...FN_LANGUAGES, 'exec', 'docker'];

export function planBuild(fn: FuncFile): Plan {
  const has = (file: string): boolean => existsSync(join(fn.dir, file));
  const refuse = (key: string, message: string): Error => fileError(fn, [key], message);
  // As with `fn`, a Dockerfile wins whatever the runtime says.
  if (has('Dockerfile')) return { kind: 'dockerfile' };

  const service = fn.integration === 'faaslang';
  const runtime = fn.runtime ?? (service ? 'node' : undefined);
  if (runtime === undefined) throw refuse('runtime', 'is required where there is no Dockerfile');
  if (runtime === 'docker') throw refuse('runtime', 'is docker, but the folder has no Dockerfile');
  const [, language = runtime, version] = /^([a-z]+?)(?:js)?:?(\d[\d.]*)?$/.exec(runtime) ?? [];
  if (!RUNTIMES.includes(language) || language === 'docker') {
    throw refuse('runtime', `must be one of ${RUNTIMES.join(', ')}${suggest(language, RUNTIMES)}`);
  }

  const command = [...(fn.entrypoint ?? []), ...(fn.cmd ?? [])];
  const onFnImages = Boolean(fn.build_image ?? fn.run_image) || command[0] === '/python/bin/fdk';
  if ((fn.handler || service) && command.length === 0) {
    if (!onFnImages && (language === 'node' || (language === 'python' && !service))) {
      return { kind: 'own', runtime: language };
    }
    const needs = `needs runtime ${service ? 'node' : 'node or python'}`;
    throw refuse(service ? 'integration' : 'handler', `${needs}, with no build_image or run_image`);
  }

  if (language === 'exec' && onFnImages) {
    throw refuse('runtime', 'exec takes no build_image or run_image; write a Dockerfile');
  }
  if (onFnImages || (language !== 'node' && language !== 'python' && language !== 'exec')) {
    return { kind: 'fn', language: language as FnLanguage, version };
  }
  if (command.length > 0) return { kind: 'own', runtime: language, entrypoint: command };
  if (language === 'node' && has('func.js')) {
    return { kind: 'own', runtime: language, entrypoint: ['node', 'func.js'] };
  }
  throw refuse('entrypoint', `is required${language === 'exec' ? '' : ', or else a handler'}`);
}
