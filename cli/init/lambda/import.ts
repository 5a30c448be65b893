import { appendFileSync, existsSync, mkdirSync, statSync, writeFileSync } from 'node:fs';
import { basename, join, relative, resolve } from 'node:path';
import { stringify } from 'yaml';
import { messageOf } from '../../../common';
import { fnName, parse } from '../../../common/schemas';
import { literal } from '../../build/programs/shell';
import { CliError } from '../../errors';
import { print, say } from '../../output';
import { funcFileSchema } from '../../project/func-schema';
import { findFile } from '../../project/locate';
import { readIfPresent } from '../../project/text-file';
import { keepEnvFilesOut } from '../ignore-file';
import { type Keys, keysOf } from '../keys';
import { readTemplate } from './cloudformation';
import { runKeys, settingKeys, triggersOf } from './func-keys';
import { fieldsOf, type LambdaFunction, type LambdaProject } from './project';
import { isSamTemplate, readSam } from './sam';
import { readServerless } from './serverless';

/** A folder has one func.yml, so functions that share their code each get a folder below this one. */
const SHARED_FOLDER = 'hotfn';

interface Options {
  version: string;
  force?: boolean;
  /** From flags, for every function. */
  settings: object;
}

interface Plan {
  fn: LambdaFunction;
  name: string;
  /** Where its func.yml goes, and where its code is if it has a folder of that. */
  folder: string;
  code: string | undefined;
  keys: Keys;
}

/** Writes a func.yml for each function of the folder's SAM template or serverless.yml, if it has one. */
export function importLambdaProject(dir: string, options: Options): boolean {
  const found = findProject(dir);
  if (!found) return false;
  const { path, project } = found;
  if (project.functions.length === 0)
    throw new CliError(
      [`${path} has no function that can be read.`, ...project.leftOut].join('\n  '),
    );
  const names = new Set<string>();
  // Nothing is written until all of it is known to be valid.
  const plans = project.functions.map((fn) => planFunction(dir, fn, project, names, options));
  say(`Found ${plans.length === 1 ? '1 function' : `${plans.length} functions`} in ${path}.`);
  for (const plan of plans) writeFunction(plan);
  for (const code of new Set(plans.map((plan) => plan.code))) if (code) writeIgnoreFile(code, dir);
  if (!findFile(dir, 'app')) {
    const name = plainName(project.name ?? basename(resolve(dir)));
    writeFileSync(join(dir, 'app.yaml'), stringify({ name }));
    print(`Created ${join(dir, 'app.yaml')}.`);
  }

  const leftOut = [
    ...plans.flatMap(({ fn, name }) => fn.leftOut.map((what) => `${name}: ${what}`)),
    ...project.leftOut,
  ];
  if (leftOut.length > 0) print(['Not carried over:', ...leftOut].join('\n  '));
  print(
    `To deploy them:\n  hotfn deploy --all --create-app --local ${/^[\w./-]+$/.test(dir) ? dir : literal(dir).source}`,
  );
  return true;
}

function findProject(dir: string): { path: string; project: LambdaProject } | undefined {
  const existing = (...names: string[]): string[] =>
    names.map((name) => join(dir, name)).filter(existsSync);
  for (const path of existing('serverless.yml', 'serverless.yaml', 'serverless.json')) {
    const file = readTemplate(path);
    if ((fieldsOf(file.provider).name ?? file.provider) === 'aws')
      return { path, project: readServerless(file) };
  }
  for (const path of existing('template.yaml', 'template.yml', 'template.json')) {
    // The name is a common one, and another kind of file need not even parse.
    if (!readIfPresent(path).includes('AWS::Serverless::Function')) continue;
    const template = readTemplate(path);
    if (isSamTemplate(template)) return { path, project: readSam(template) };
  }
  return undefined;
}

function planFunction(
  dir: string,
  fn: LambdaFunction,
  { functions }: LambdaProject,
  names: Set<string>,
  { version, force, settings }: Options,
): Plan {
  const name = freeName(plainName(fn.id), names);
  const ownFolder = join(dir, SHARED_FOLDER, name);
  let code = hasFolder(fn) ? join(dir, fn.folder) : undefined;
  if (code && !statSync(code, { throwIfNoEntry: false })?.isDirectory()) {
    fn.leftOut.push(`its code, since ${fn.folder} is not a folder: put the code in ${ownFolder}`);
    code = undefined;
  }
  const sharers = functions.filter(
    (one) => hasFolder(one) && resolve(dir, one.folder) === resolve(dir, fn.folder),
  );
  const isInside = code !== undefined && !relative(dir, code).startsWith('..');
  const folder = code && isInside && sharers.length === 1 ? code : ownFolder;
  const existing = findFile(folder, 'func');
  if (existing && !force) throw new CliError(`${existing} exists. --force replaces it.`);

  const runs = {
    code: code && code !== folder ? relative(folder, code) : undefined,
    ...runKeys(fn, code ?? folder),
    ...settingKeys(fn),
  };
  const triggers = triggersOf(fn, name);
  // A flag that was not given must not hide what the template says.
  const given = Object.fromEntries(Object.entries(settings).filter(([, one]) => one !== undefined));
  const keys = {
    ...keysOf({ name, version, runs, settings: given, trigger: undefined }),
    triggers: triggers.length > 0 ? triggers : undefined,
  };
  try {
    parse(funcFileSchema.extend({ name: fnName }), keys);
  } catch (error) {
    throw new CliError(`cannot carry over ${fn.id}: ${messageOf(error)}`);
  }
  return { fn, name, folder, code, keys };
}

const hasFolder = ({ inlineCode, image }: LambdaFunction): boolean =>
  inlineCode === undefined && typeof image !== 'string';

/** `GetItemsFunction` becomes `get-items-function`, which can also name an image. */
function plainName(id: string): string {
  const words = id.replace(/([a-z\d])([A-Z])/g, '$1-$2').toLowerCase();
  return words.replace(/[^a-z\d]+/g, '-').replace(/^-|-$/g, '') || 'function';
}

function freeName(wanted: string, taken: Set<string>): string {
  let name = wanted;
  for (let count = 2; taken.has(name); count++) name = `${wanted}-${count}`;
  taken.add(name);
  return name;
}

function writeFunction({ fn, folder, keys }: Plan): void {
  const path = findFile(folder, 'func') ?? join(folder, 'func.yml');
  mkdirSync(folder, { recursive: true });
  writeFileSync(
    path,
    path.endsWith('.json') ? `${JSON.stringify(keys, null, 2)}\n` : stringify(keys),
  );
  // CloudFormation puts inline code in a file of this name.
  const index = join(folder, fn.runtime?.startsWith('python') ? 'index.py' : 'index.js');
  if (fn.inlineCode !== undefined && !existsSync(index)) writeFileSync(index, fn.inlineCode);
  print(`Created ${path}.`);
}

function writeIgnoreFile(code: string, dir: string): void {
  const path = join(code, '.dockerignore');
  const isNew = !existsSync(path);
  keepEnvFilesOut(code);
  if (!isNew || resolve(code) !== resolve(dir)) return;
  const comment = '# The functions’ own files, and what AWS’s tools have built.';
  appendFileSync(path, `${comment}\n${SHARED_FOLDER}\n.aws-sam\n.serverless\n`);
}
