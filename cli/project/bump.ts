import { writeFileSync } from 'node:fs';
import { isMap, isScalar, type ParsedNode } from 'yaml';
import { fileError, type FuncFile } from './func-file';
import type { YamlFile } from './yaml-file';

export const FIRST_VERSION = '0.0.1';

export type Part = 'major' | 'minor' | 'patch';

export function nextVersion(fn: FuncFile, part: Part): string {
  const match = /^(v?)(\d+)(?:\.(\d+))?(?:\.(\d+))?(?:-[\w.-]+)?$/.exec(fn.version ?? '0.0.0');
  if (!match) {
    const advice = 'Write it as 1.2.3, or deploy with --no-bump.';
    throw fileError(fn, ['version'], `cannot raise "${fn.version}". ${advice}`);
  }
  const [major = 0n, minor = 0n, patch = 0n] = match.slice(2).map((digits) => BigInt(digits ?? 0));
  const next = {
    major: [major + 1n, 0, 0],
    minor: [major, minor + 1n, 0],
    patch: [major, minor, patch + 1n],
  };
  return match[1] + next[part].join('.');
}

/** Changes the version's own characters and no others: not comments, layout or encoding. */
export function writeVersion({ yaml }: FuncFile, version: string): void {
  const [start, end, replacement] = edit(yaml, version);
  const { text, encode } = yaml.file;
  writeFileSync(yaml.path, encode(text.slice(0, start) + replacement + text.slice(end)));
}

function edit(yaml: YamlFile, version: string): [start: number, end: number, text: string] {
  const { text } = yaml.file;
  const root = yaml.document.contents;
  const newline = /\r\n?|\n/.exec(text)?.[0] ?? '\n';
  if (!isMap<ParsedNode, ParsedNode | null>(root)) {
    return [text.length, text.length, `${text && newline}version: ${version}${newline}`];
  }

  const pair = root.items.find(({ key }) => isScalar(key) && key.value === 'version');
  if (pair?.value) {
    const [start, end] = pair.value.range;
    const old = text.slice(start, end);
    if (old === '') {
      const before = text[start - 1] === ':' ? ' ' : '';
      const after = text[start] === '#' ? ' ' : '';
      return [start, end, before + version + after];
    }
    const quote = /^["']/.exec(old)?.[0] ?? (root.flow ? '"' : '');
    // A block scalar's range takes in its line ending.
    return [start, start + old.trimEnd().length, quote + version + quote];
  }

  const start = root.items[0]?.key.range[0] ?? root.range[0] + 1;
  const indent = /(?<=^|[\r\n])[ \t]*$/.exec(text.slice(0, start))?.[0];
  const gap = indent === undefined ? ' ' : newline + indent;
  if (!root.flow) return [start, start, `version: ${version}${gap}`];
  return [start, start, `"version": "${version}"${root.items.length > 0 ? `,${gap}` : ''}`];
}
