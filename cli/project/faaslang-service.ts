import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { basename, join, resolve, sep } from 'node:path';
import { type Definition, pathnameOf } from '../../common';
import { inFile, nameOf, parseDefinition, parseDefinitionFile } from '../../common/schemas';

const HAND_WRITTEN = ['definition.json', 'functions/definition.json'];

/** The definitions of the service in `dir`: one for each .js file under functions/. */
export function readDefinitions(dir: string): Definition[] {
  if (!statSync(join(dir, 'functions'), { throwIfNoEntry: false })?.isDirectory()) {
    throw new Error(`${dir} has no functions/ folder, which a FaaSlang service needs`);
  }
  const files = listScripts(dir, 'functions');
  const definitions = HAND_WRITTEN.flatMap((file) => readHandWritten(dir, file, files));
  const described = new Set(definitions.map(pathnameOf));
  for (const file of files.filter((one) => !described.has(one))) {
    definitions.push(inFile(file, () => parseDefinition(file, readText(join(dir, file)))));
  }
  if (definitions.length === 0) throw new Error(`${join(dir, 'functions')} holds no .js file`);

  const owners = new Map<string, string>();
  for (const definition of definitions) {
    const { name } = definition;
    const owner = owners.get(name);
    const file = pathnameOf(definition);
    if (owner) throw new Error(`${file}:1: ${owner} defines the function "${name}" already`);
    owners.set(name, file);
  }
  return definitions;
}

/** What one file defines. It is named by its path below functions/, if it is in such a folder. */
export function readDefinition(file: string): Definition | Definition[] {
  const text = readText(file);
  if (file.endsWith('.json')) {
    const all = inFile(file, () => parseDefinitionFile(text)).map((one) => one.definition);
    return text.trimStart().startsWith('[') ? all : (all[0] as Definition);
  }
  if (!file.endsWith('.js')) throw new Error(`${file} is neither a .js file nor a definition.json`);
  const parts = resolve(file).split(sep);
  const root = parts.lastIndexOf('functions');
  const pathname = root < 0 ? `functions/${basename(file)}` : parts.slice(root).join('/');
  return inFile(file, () => parseDefinition(pathname, text));
}

function readHandWritten(dir: string, file: string, scripts: string[]): Definition[] {
  if (!existsSync(join(dir, file))) return [];
  const entries = inFile(file, () => parseDefinitionFile(readText(join(dir, file))));
  return entries.map(({ definition, line }) => {
    const pathname =
      definition.pathname ??
      scripts.find((script) => nameOf(script) === definition.name) ??
      pathnameOf(definition);
    if (scripts.includes(pathname)) return { ...definition, pathname };
    throw new Error(`${file}:${line}: "${definition.name}" needs the file ${pathname}`);
  });
}

function listScripts(dir: string, folder: string): string[] {
  const names = readdirSync(join(dir, folder)).sort();
  return names.flatMap((name) => {
    const path = `${folder}/${name}`;
    if (name.startsWith('.') || name === 'node_modules') return [];
    if (statSync(join(dir, path)).isDirectory()) return listScripts(dir, path);
    return name.endsWith('.js') ? [path] : [];
  });
}

function readText(path: string): string {
  if (!statSync(path, { throwIfNoEntry: false })?.isFile())
    throw new Error(`${path} is not a file`);
  return readFileSync(path, 'utf8').replace(/^\uFEFF/, '');
}
