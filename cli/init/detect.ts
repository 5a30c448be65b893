import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { readManifest } from '../project/package-json';
import { readTextFile } from '../project/text-file';
import { detectFramework, detectPages } from './detect-framework';
import { detectGo } from './detect-go';
import { detectNode, nodeRuntime } from './detect-node';
import { detectPython, installs } from './detect-python';
import type { Finding, SourceFile } from './finding';
import { detectLambda } from './lambda/detect';
import { MCP_PACKAGES, withMcpSessions } from './mcp';
import { entrypointOf, withProcfile } from './procfile';
import { withNodeStorage } from './storage';

export type Language = 'docker' | 'node' | 'python' | 'go' | 'static' | 'faaslang' | 'workflow';

const PAGE_FOLDERS = ['public', 'static', 'templates', 'views'];

/** Finds how the folder's code runs. With a `language`, the code of others is passed over. */
export function detect(dir: string, files: SourceFile[], language?: Language): Finding | undefined {
  if (!existsSync(dir)) return undefined;
  const manifest = readManifest(dir) ?? {};
  let found = detectCode(dir, files, language);
  if (found && found.keys.runtime !== 'docker') found = withNodeStorage(found, manifest, files);
  const usesMcp = (name: string): boolean =>
    found?.keys.runtime === 'python' ? installs(dir, name) : Boolean(manifest.dependencies?.[name]);
  if (found && MCP_PACKAGES.some(usesMcp)) found = withMcpSessions(found);
  found = withProcfile(dir, files, found);
  if (found?.keys.format !== 'port') return found;

  const { keys, beforeStart, isAtRoot } = found;
  const command = beforeStart && { entrypoint: entrypointOf(String(keys.entrypoint), beforeStart) };
  const hasPages = PAGE_FOLDERS.some((name) => existsSync(join(dir, name)));
  return { ...found, keys: { ...keys, ...command }, isAtRoot: isAtRoot ?? hasPages };
}

function detectCode(dir: string, files: SourceFile[], language?: Language): Finding | undefined {
  const detectors: [Language, () => Finding | undefined][] = [
    ['docker', () => detectLambda(dir, files)],
    ['docker', () => detectDockerfile(dir)],
    // Django and Go projects may have a package.json for their styles and scripts.
    ['python', () => (existsSync(join(dir, 'manage.py')) ? detectPython(dir, files) : undefined)],
    ['go', () => detectGo(dir)],
    ['node', () => detectFramework(dir) ?? detectNode(dir, files)],
    ['python', () => detectPython(dir, files)],
    ['faaslang', () => detectService(dir)],
    ['static', () => detectPages(dir, files)],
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
