import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { stringify } from 'yaml';
import { isWebApp, messageOf } from '../../common';
import { fnName, parse } from '../../common/schemas';
import { fdkFiles } from '../../engine';
import { literal } from '../build/programs/shell';
import { CliError } from '../errors';
import { detect } from './detect';
import { type Finding, sourceFiles } from './finding';
import { keepEnvFilesOut } from './ignore-file';
import { keysOf, volumeNameFor } from './keys';
import { importLambdaProject } from './lambda/import';
import { FDK_FOLDER, type Template, TEMPLATES } from './templates';
import { print, say, warn } from '../output';
import { funcFileSchema } from '../project/func-schema';
import { findFile, requireFolder } from '../project/locate';
import { suggest } from '../project/shapes';

export interface InitOptions {
  template?: string;
  runtime?: string;
  trigger?: string;
  name?: string;
  version: string;
  entrypoint?: string;
  cmd?: string;
  force?: boolean;
}

export function init(dir: string, options: InitOptions, settings: object): void {
  if (existsSync(dir)) requireFolder(dir);
  const isUnguided = !(options.template ?? options.runtime ?? options.entrypoint ?? options.name);
  if (isUnguided && importLambdaProject(dir, { ...options, settings })) return;
  const existing = findFile(dir, 'func');
  if (existing && !options.force) throw new CliError(`${existing} exists. --force replaces it.`);
  const template = templateFor(options);
  const isWorkflow = template?.language === 'workflow';
  if (isWorkflow && (options.entrypoint ?? options.cmd) !== undefined) {
    throw new CliError('a workflow takes no --entrypoint or --cmd');
  }
  // A workflow has no image, so code in its folder plays no part.
  const found = isWorkflow ? undefined : findCode(dir, template, options);
  const keys = funcKeys(dir, found, template, options, settings);

  const path = existing ?? join(dir, 'func.yml');
  mkdirSync(dir, { recursive: true });
  if (found) say(`Found ${found.what}.`);
  else if (template) writeTemplate(dir, template);
  if (found?.volume) {
    const { path, advice } = found.volume;
    say(`It gets the volume ${volumeNameFor(options.name ?? nameOf(dir))}, at ${path}. ${advice}`);
  }
  for (const line of found?.warnings ?? []) warn(line);
  writeFileSync(
    path,
    path.endsWith('.json') ? `${JSON.stringify(keys, null, 2)}\n` : stringify(keys),
  );
  // With --force the function may be deployed already, and may depend on its .env.
  if (!existing && !isWorkflow && found?.keys.runtime !== 'static') keepEnvFilesOut(dir);
  const folder = /^[\w./-]+$/.test(dir) ? dir : literal(dir).source;
  print(`Created ${path}. To deploy it:`);
  print(`  hotfn deploy --app demo --create-app --local ${folder}`);
  say(`To run it here first, and again at each save:\n  hotfn dev ${folder}`);
}

function templateFor({ template, runtime }: InitOptions): Template | undefined {
  const name = template ?? runtime;
  const known = Object.keys(TEMPLATES);
  if (name === undefined || known.includes(name)) return TEMPLATES[name ?? ''];
  throw new CliError(
    `${template ? '--template' : '--runtime'} must be one of ${known.join(', ')}${suggest(name, known) || '.'}\n` +
      'For a Go module or a static site, run `hotfn init` in its folder with no flags. ' +
      'For java, kotlin, ruby or dotnet, deploy a project that `fn init` made.',
  );
}

/** Undefined only for a folder with no code, into which the template can go. */
function findCode(
  dir: string,
  template: Template | undefined,
  options: InitOptions,
): Finding | undefined {
  const files = sourceFiles(dir);
  const found = detect(dir, files, template?.language);
  if (found) return found;
  const [first] = files;
  if (!first && template) return undefined;
  if (!first) {
    const names = Object.keys(TEMPLATES).join('|');
    throw new CliError(`${resolve(dir)} has no code. For a new function, add --template ${names}`);
  }
  if (template && template.language !== 'docker' && options.entrypoint !== undefined) {
    return { what: `code, such as ${first.path}`, keys: { runtime: template.keys.runtime } };
  }
  throw new CliError(
    `${resolve(dir)} has code, such as ${first.path}, but nothing shows how it starts. Give it a start ` +
      'script, a fetch export, a function named handler, a FastAPI or Flask app, a Procfile or a Dockerfile; or ' +
      'add --runtime and --entrypoint. For a new function from a template, name an empty folder.',
  );
}

function funcKeys(
  dir: string,
  found: Finding | undefined,
  template: Template | undefined,
  options: InitOptions,
  settings: object,
): object {
  const { version, entrypoint, cmd } = options;
  const name = options.name ?? nameOf(dir);
  const own = found?.keys ?? template?.keys ?? {};
  const command = entrypoint !== undefined && {
    entrypoint,
    handler: undefined,
    integration: undefined,
  };
  // A service has URLs of its own.
  const needsTrigger =
    own.integration !== 'faaslang' && (found || options.template || isWebApp(own));
  const extent = found?.isAtRoot ? 'host' : found ? 'tree' : 'path';
  const trigger = options.trigger || needsTrigger ? extent : undefined;
  const keys = keysOf({
    name,
    version,
    runs: { ...own, ...command, cmd },
    settings,
    trigger,
    volumePath: found?.volume?.path,
  });
  try {
    parse(funcFileSchema.extend({ name: fnName }), keys);
  } catch (error) {
    throw new CliError(`cannot create "${name}": ${messageOf(error)}`);
  }
  return keys;
}

/** The folder's name, or as much of it as can name a function. */
function nameOf(dir: string): string {
  const name = basename(resolve(dir));
  if (fnName.safeParse(name).success) return name;
  const plain = name.normalize('NFKD').replace(/\p{M}/gu, '');
  return plain.replace(/[^\w.-]+/g, '-').replace(/^-|-$/g, '') || 'function';
}

function writeTemplate(dir: string, { files, hasFdk, packages }: Template): void {
  const fdk = hasFdk ? [...fdkFiles()] : [];
  const copies = fdk.map(([path, content]) => [join(FDK_FOLDER, path), content] as const);
  if (packages && existsSync(join(dir, 'package.json'))) {
    warn(`package.json is left as it is. The new code needs ${packages}`);
  }
  for (const [file, content] of [...Object.entries(files), ...copies]) {
    mkdirSync(dirname(join(dir, file)), { recursive: true });
    if (!existsSync(join(dir, file))) writeFileSync(join(dir, file), content);
  }
}
