import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { IgnoreFile } from '../build/source/ignore-file';
import { literal } from '../build/programs/shell';
import { isEnvFile } from '../build/source/unwanted';
import { say } from '../output';

const TEXT = `# Anyone who has an image can read its files, so .env files stay out of it.
# \`hotfn dev\` reads .env by itself. To give its values to a deployed function, run one of these:
#   hotfn config import APP .env
#   hotfn secret import APP .env    and list the names under \`secrets\` in func.yml
**/*.env
**/.env.*
!.env.example
!.env.sample
!.env.template
!.env.dist
!.env.defaults
!.env.schema
`;

/**
 * Writes a .dockerignore that keeps .env files out of the image, even where the code reads them.
 * One that is there already is the user's, and is left as it is.
 */
export function keepEnvFilesOut(dir: string): void {
  const path = join(dir, '.dockerignore');
  if (!existsSync(path)) writeFileSync(path, TEXT);
  const { ignores } = new IgnoreFile(dir);
  const names = readdirSync(dir, { withFileTypes: true })
    .filter((entry) => !entry.isDirectory() && isEnvFile(entry.name))
    .map(({ name }) => name);
  const [first] = names;
  if (first === undefined) return;
  const missing = names.filter((name) => !ignores(name));
  say(
    missing.length > 0
      ? `Add ${missing.join(', ')} to ${path}, so that no secret goes into the image.`
      : `${path} keeps ${names.join(', ')} out of the image.`,
  );
  const file = literal(join(dir, first)).source;
  say(
    'Once the app exists, import the values, and list their names under `secrets` in func.yml:\n' +
      `  hotfn secret import demo ${file}\n` +
      'For values that are not secret, `hotfn config import` needs no list.',
  );
}
