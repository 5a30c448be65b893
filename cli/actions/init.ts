import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { stringify } from 'yaml';
import { messageOf } from '../../common';
import { fnName, parse } from '../../common/schemas';
import { fdkFiles } from '../../engine';
import { CliError } from '../errors';
import { print } from '../output';
import { funcFileSchema } from '../project/func-schema';
import { findFile, requireFolder } from '../project/locate';
import { suggest } from '../project/shapes';
import { FDK_FOLDER, type Template, TEMPLATES } from '../project/templates';

export interface InitOptions {
  runtime?: string;
  trigger?: string;
  name?: string;
  version: string;
  entrypoint?: string;
  cmd?: string;
  force?: boolean;
}

const SCHEMA_VERSION = 20180708;

export function init(dir: string, options: InitOptions, settings: object): void {
  if (existsSync(dir)) requireFolder(dir);
  const existing = findFile(dir, 'func');
  if (existing && !options.force) throw new CliError(`${existing} exists. --force replaces it.`);
  const hasCode = ({ signs }: Template): boolean =>
    signs.some((sign) => existsSync(join(dir, sign)));
  const template = options.runtime
    ? templateFor(options.runtime)
    : Object.values(TEMPLATES).find(hasCode);
  if (!template) throw new CliError(`add --runtime ${Object.keys(TEMPLATES).join('|')}`);

  const name = options.name ?? basename(resolve(dir));
  const { version, entrypoint, cmd } = options;
  const trigger = { name: name.replace(/[^\w-]/g, '-'), type: 'http', source: `/${name}` };
  const keys = {
    schema_version: SCHEMA_VERSION,
    name,
    version,
    ...template.keys,
    ...(entrypoint !== undefined && { entrypoint, handler: undefined }),
    cmd,
    ...settings,
    triggers: options.trigger ? [trigger] : undefined,
  };
  try {
    parse(funcFileSchema.extend({ name: fnName }), keys);
  } catch (error) {
    throw new CliError(`cannot create "${name}": ${messageOf(error)}`);
  }

  const path = existing ?? join(dir, 'func.yml');
  mkdirSync(dir, { recursive: true });
  for (const [file, text] of hasCode(template) ? [] : filesOf(template)) {
    mkdirSync(dirname(join(dir, file)), { recursive: true });
    if (!existsSync(join(dir, file))) writeFileSync(join(dir, file), text);
  }
  writeFileSync(
    path,
    path.endsWith('.json') ? `${JSON.stringify(keys, null, 2)}\n` : stringify(keys),
  );
  print(`Created ${path}. To deploy it:`);
  print(
    `  hotfn deploy --app demo --create-app --local ${/^[\w./-]+$/.test(dir) ? dir : JSON.stringify(dir)}`,
  );
}

function filesOf({ files, hasFdk }: Template): [path: string, content: string | Buffer][] {
  const fdk = hasFdk ? [...fdkFiles()] : [];
  return [
    ...Object.entries(files),
    ...fdk.map(([path, content]): [string, Buffer] => [join(FDK_FOLDER, path), content]),
  ];
}

function templateFor(runtime: string): Template {
  const known = Object.keys(TEMPLATES);
  if (known.includes(runtime)) return TEMPLATES[runtime]!;
  throw new CliError(
    `--runtime must be one of ${known.join(', ')}${suggest(runtime, known) || '.'}\n` +
      'For go, java, kotlin, ruby or dotnet, deploy a project that `fn init` made.',
  );
}
