import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { readIfPresent } from '../project/text-file';
import { type Finding, readSourceFile } from './finding';

export function detectGo(dir: string): Finding | undefined {
  const goMod = readIfPresent(join(dir, 'go.mod'));
  // A function on Fn's FDK is no server, and is built on Fn's images.
  if (!goMod || goMod.includes('fnproject/fdk-go')) return undefined;
  const commands = existsSync(join(dir, 'cmd')) ? readdirSync(join(dir, 'cmd')).sort() : [];
  const programs = ['.', './cmd', ...commands.map((name) => `./cmd/${name}`)]
    .map((main) => ({ main, text: goText(join(dir, main)) }))
    .filter(({ text }) => /^package main\b/m.test(text));
  const server =
    programs.find(({ text }) => /"PORT"|ListenAndServe/.test(text)) ??
    programs.find(({ main }) => /\b(server|api|web)$/.test(main)) ??
    programs[0];
  if (!server) return undefined;
  const { main, text } = server;
  const port = /"PORT"/.test(text) ? undefined : /"[\w.]*:(\d{2,5})"/.exec(text)?.[1];
  return {
    what: `a Go server in ${main === '.' ? 'this module' : main}`,
    keys: { runtime: 'go', format: 'port', main, port: port && Number(port) },
    warnings: goMod.includes('mattn/go-sqlite3')
      ? [
          'go-sqlite3 needs cgo, which a static build lacks. Use modernc.org/sqlite, or a Dockerfile',
        ]
      : [],
  };
}

function goText(folder: string): string {
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) return '';
  return readdirSync(folder)
    .filter((name) => /(?<!_test)\.go$/.test(name))
    .map((name) => readSourceFile(folder, name)?.text)
    .join('\n');
}
