import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { readIfPresent } from '../../project/text-file';
import { type Finding, type SourceFile, stemOf } from '../finding';
import type { Keys } from '../keys';

const LAMBDA_BASE =
  /^\s*FROM\s+(--\S+\s+)*(public\.ecr\.aws\/lambda\/|(docker\.io\/)?amazon\/aws-lambda-)/im;
/** AWS's runtime clients, with which any image can be a Lambda function. */
const RUNTIME_CLIENT = /\b(aws-lambda-ric|awslambdaric|aws_lambda_ric)\b/;
const MANGUM = /^(\w+)\s*=\s*(?:mangum\.)?Mangum\s*\(/m;

/** Finds code that is written for AWS Lambda, other than a plain handler. */
export function detectLambda(dir: string, files: SourceFile[]): Finding | undefined {
  const dockerfile = readIfPresent(join(dir, 'Dockerfile'));
  if (dockerfile) {
    const keys = imageKeys(dockerfile);
    return keys && { what: 'a Dockerfile for AWS Lambda', keys };
  }
  // Many projects have a `bootstrap` script that sets up a developer's machine.
  if (isLambdaBootstrap(join(dir, 'bootstrap')) || usesGoRuntime(dir)) {
    const { keys, warnings } = bootstrapKeys(dir);
    return { what: 'a runtime for AWS Lambda, which starts as bootstrap', keys, warnings };
  }
  for (const { path, text } of files) {
    const name = path.endsWith('.py') && MANGUM.exec(text)?.[1];
    if (!name) continue;
    const keys = { runtime: 'python', handler: `${stemOf(path)}.${name}`, integration: 'aws' };
    return { what: `the handler ${name} in ${path}, which is written for AWS Lambda`, keys };
  }
  return undefined;
}

/** Undefined unless the Dockerfile's last stage speaks the Lambda Runtime API. */
export function imageKeys(dockerfile: string): Keys | undefined {
  const text = dockerfile.replace(/^\s*#.*/gm, '');
  const stages = text.split(/^(?=\s*FROM\s)/im);
  let stage = stages.at(-1) ?? '';
  // A stage that starts from an earlier one has all that the earlier one has.
  for (const earlier of stages.slice(0, -1).reverse()) {
    const name = /^\s*FROM\s.*\sAS\s+(\S+)/i.exec(earlier)?.[1];
    if (name && name === /^\s*FROM\s+(?:--\S+\s+)*(\S+)/i.exec(stage)?.[1]) stage = earlier + stage;
  }
  if (!LAMBDA_BASE.test(stage) && !RUNTIME_CLIENT.test(stage)) return undefined;
  // The client for Node reads its handler from _HANDLER, which only AWS's base images set from CMD.
  const commands = [...stage.matchAll(/^\s*CMD\s*\[\s*"([^"]+)"\s*\]/gim)];
  const handler = LAMBDA_BASE.test(stage) ? undefined : commands.at(-1)?.[1];
  return { runtime: 'docker', format: 'lambda', handler };
}

/** The keys for a custom runtime in `dir`, and what its user has yet to do. */
export function bootstrapKeys(dir: string): { keys: Keys; warnings: string[] } {
  const keys = { runtime: 'exec', format: 'lambda', entrypoint: './bootstrap' };
  if (usesGoRuntime(dir)) {
    const build = ['CGO_ENABLED=0 GOOS=linux go build -o bootstrap .'];
    return { keys: { ...keys, build }, warnings: [] };
  }
  const path = join(dir, 'bootstrap');
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats) return { keys, warnings: [`build ${path} for Linux before you deploy`] };
  return { keys, warnings: stats.mode & 0o111 ? [] : [`make it executable: chmod +x ${path}`] };
}

function usesGoRuntime(dir: string): boolean {
  return (
    readIfPresent(join(dir, 'go.mod')).includes('github.com/aws/aws-lambda-go') &&
    /\blambda\.Start/.test(readIfPresent(join(dir, 'main.go')))
  );
}

function isLambdaBootstrap(path: string): boolean {
  if (!statSync(path, { throwIfNoEntry: false })?.isFile()) return false;
  const bytes = readFileSync(path);
  const isProgram = bytes.toString('latin1', 0, 4) === '\x7fELF';
  return (
    isProgram ||
    /LAMBDA|_HANDLER|^exec\s/m.test(bytes.toString()) ||
    RUNTIME_CLIENT.test(bytes.toString())
  );
}
