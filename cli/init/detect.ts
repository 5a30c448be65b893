import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { readTextFile } from '../project/text-file';
import { detectNode, nodeRuntime } from './detect-node';
import { detectPython } from './detect-python';
import type { Finding, SourceFile } from './finding';

export type Language = 'docker' | 'node' | 'python' | 'faaslang' | 'workflow';

/** Finds how the folder's code runs. With a `language`, the code of others is passed over. */
export function detect(dir: string, files: SourceFile[], language?: Language): Finding | undefined {
  const detectors: [Language, () => Finding | undefined][] = [
    ['docker', () => detectDockerfile(dir)],
    ['node', () => detectNode(dir, files)],
    ['python', () => detectPython(dir, files)],
    ['faaslang', () => detectService(dir)],
  ];
  for (const [own, detector] of detectors) {
    // A Dockerfile decides the build whatever the runtime says.
    const finding = (own === 'docker' || own === (language ?? own)) && detector();
    if (finding) return finding;
  }
  return undefined;
}

function detectDockerfile(dir: string): Finding | undefined {
  const path = join(dir, 'Dockerfile');
  if (!existsSync(path)) return undefined;
  const { text } = readTextFile(path);
  const lastStage = text.split(/^\s*FROM\s/im).at(-1) ?? '';
  const exposed = /^\s*EXPOSE\s+(\S+)/im.exec(lastStage)?.[1];
  if (exposed === undefined) {
    const advice = 'if it serves HTTP on a port, add `format: port` and `port` to func.yml';
    const warnings = /fdk|FROM\s+(hotfn|fnproject)\//i.test(text) ? [] : [advice];
    return { what: 'a Dockerfile with no EXPOSE', keys: { runtime: 'docker' }, warnings };
  }
  const variable = /^\$\{?(\w+)/.exec(exposed)?.[1];
  const value = variable && new RegExp(`\\b${variable}[= ]["']?(\\d+)`).exec(text)?.[1];
  const port = Number(/\d+(?=\}?(\/tcp)?$)/.exec(value ?? exposed)?.[0]) || undefined;
  return {
    what: `a Dockerfile that exposes ${port ? `port ${port}` : exposed}`,
    keys: { runtime: 'docker', format: 'port', port },
  };
}

function detectService(dir: string): Finding | undefined {
  if (!existsSync(join(dir, 'functions'))) return undefined;
  return {
    what: 'a FaaSlang service in functions/',
    keys: { runtime: nodeRuntime(dir), integration: 'faaslang' },
  };
}
