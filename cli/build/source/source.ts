import { readFileSync, realpathSync } from 'node:fs';
import { basename, join } from 'node:path';
import { VERSION } from '../../../common';
import type { RuntimeName } from '../../../engine';
import { fileError, type FuncFile } from '../../project/func-file';
import { type Code, collectCode, collectContext } from './code';
import { goPrograms, isGoSource } from '../dependencies/go';
import { nodeDependencies } from '../dependencies/node';
import { pythonDependencies } from '../dependencies/python';
import type { Dependencies } from '../dependencies/types';
import { type Files, hashOf } from './files';
import { hashCode } from './fingerprint';
import { fnDockerfile } from '../image/fn-recipes';
import { type OwnPlan, planBuild, wordsOf } from '../plan';
import { addLinks, linkSourcePackages } from './links';
import { References } from './references';
import { collectSite } from './site';
import { compileTypeScript } from '../typescript/compile';
import { addNextConfig } from '../typescript/next-config';
import { chooseVersion } from '../version';

interface Common {
  fn: FuncFile;
  code: Files;
  /** Equal for two sources that give the same function, on any machine. */
  fingerprint: string;
  /** Files and folders elsewhere on this machine that it is made from. */
  inputs: string[];
  /** Lines for the user. */
  notices: string[];
  warnings: string[];
}

export interface OwnSource extends Common {
  kind: 'own';
  plan: OwnPlan;
  runtime: RuntimeName;
  dependencies: Dependencies | undefined;
}

/** All that a build is made from. Reading it installs nothing, and needs no engine. */
export type Source =
  OwnSource | (Common & { kind: 'dockerfile' }) | (Common & { kind: 'fn'; dockerfile: string[] });

const MAX_NAMES = 8;

/** `known`: the dependencies of an earlier reading, if nothing that they come from has changed. */
export async function readSource(fn: FuncFile, known?: Dependencies): Promise<Source> {
  const plan = planBuild(fn);
  if (fn.links && (plan.kind !== 'own' || plan.runtime === 'static')) {
    throw fileError(fn, ['links'], "apply only to code on hotfn's own runtimes");
  }
  if (plan.kind === 'dockerfile') return readContext(fn);
  if (plan.kind === 'own' && plan.runtime === 'static') return readSite(fn, plan);
  if (plan.kind === 'own') return readOwn(fn, plan, known);
  const dockerfile = fnDockerfile(fn, plan.language, plan.version);
  const command = [...(fn.entrypoint ?? []), ...(fn.cmd ?? [])];
  const code = collectCode(fn.dir, { command, withPackages: true });
  return { kind: 'fn', dockerfile, ...describe(fn, code, dockerfile) };
}

async function readOwn(fn: FuncFile, plan: OwnPlan, known?: Dependencies): Promise<OwnSource> {
  const dir = realpathSync(fn.dir);
  const { name: runtime, notice } = chooseVersion(dir, plan);
  const isNode = plan.runtime === 'node';
  const code = collectCode(dir, { command: wordsOf(plan), withPackages: !isNode });
  const isProduction = plan.isApplication || plan.typescript.length > 0;
  let dependencies = known;
  if (isNode) dependencies ??= nodeDependencies(dir, code.files, isProduction);
  if (plan.runtime === 'python') dependencies ??= pythonDependencies(dir, code.files);
  if (plan.go) dependencies ??= goPrograms(dir, code.files, plan.go);
  if (plan.go) code.files = new Map([...code.files].filter(([path]) => !isGoSource(path)));
  if (plan.runtime === 'python') linkSourcePackages(code.files);
  addLinks(code.files, fn.links);

  const entries = [...plan.typescript, ...(isNode ? addNextConfig(dir, code.files) : [])];
  const compiled = await compileTypeScript(fn.dir, entries, dependencies?.localPackages);
  for (const [path, entry] of compiled.files) code.files.set(path, entry);
  const source = describe(fn, code, [VERSION, runtime, plan, dependencies?.fingerprint]);
  source.inputs.push(...compiled.inputs, ...(dependencies?.inputs ?? []));
  if (notice) source.notices.unshift(notice);

  const outside =
    isNode && compiled.files.size === 0 && new References(dir, code.files).importFromOutside();
  if (outside) {
    source.warnings.push(
      `${join(fn.dir, outside.file)}:${outside.line}: ${outside.name} is outside the function's folder, ` +
        'and is not copied. Link it in with `ln -s`, or name it in package.json as a file: dependency.',
    );
  }
  return { kind: 'own', plan, runtime, dependencies, ...source };
}

function readSite(fn: FuncFile, plan: OwnPlan): OwnSource {
  const { code, warnings } = collectSite(fn);
  const source = describe(fn, code, [VERSION, plan]);
  // Nothing brings these back, so the usual advice does not apply.
  const notices = code.leftOut.length > 0 ? [`Left out ${listOf(code.leftOut)}.`] : [];
  return {
    kind: 'own',
    plan,
    runtime: 'static',
    dependencies: undefined,
    ...source,
    notices,
    warnings,
  };
}

function describe(fn: FuncFile, { files, leftOut, kept, followed }: Code, recipe: unknown): Common {
  const notices = [];
  if (leftOut.length > 0) {
    notices.push(`Left out ${listOf(leftOut)}. To keep one, add !PATH to .dockerignore.`);
  }
  if (followed.size > 0)
    notices.push(`Copied in what is linked as ${listOf([...followed.keys()])}`);
  const warnings = [...kept].map(
    ([path, reader]) =>
      `${join(fn.dir, path)} goes into the image, since ${reader} seems to read it. Anyone who has the ` +
      'image can read it too. Move it to secrets with `hotfn secret`, and add it to .dockerignore.',
  );
  const fingerprint = fingerprintOf(fn, files, recipe);
  return { fn, code: files, fingerprint, inputs: [...followed.values()], notices, warnings };
}

function readContext(fn: FuncFile): Source {
  const { files, secrets, links } = collectContext(fn.dir);
  const text = readFileSync(join(fn.dir, 'Dockerfile'), 'utf8');
  const warnings = [];
  if (/^\s*(COPY|ADD)\s/im.test(text)) {
    const its = join(fn.dir, 'Dockerfile');
    if (secrets.length > 0) {
      warnings.push(
        `${its} can copy ${listOf(secrets)} into the image. Add each to .dockerignore.`,
      );
    }
    if (links.length > 0) {
      warnings.push(`${its} cannot copy what is linked from outside as ${listOf(links)}`);
    }
  }
  const fingerprint = fingerprintOf(fn, files, 'Dockerfile');
  return { kind: 'dockerfile', fn, code: files, fingerprint, inputs: [], notices: [], warnings };
}

/** Without the function's own func.yml, whose keys are compared one by one. */
function fingerprintOf(fn: FuncFile, files: Files, recipe: unknown): string {
  const others = [...files].filter(([path]) => path !== basename(fn.yaml.path));
  return hashOf([recipe, hashCode(new Map(others))]);
}

function listOf(names: string[]): string {
  const more = names.length > MAX_NAMES ? ` and ${names.length - MAX_NAMES} more` : '';
  return names.slice(0, MAX_NAMES).join(', ') + more;
}
