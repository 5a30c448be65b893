import { posix } from 'node:path';
import { type Finding, readSourceFile } from './finding';
import { withDatabase } from './storage';

/** A path that settings.py builds on BASE_DIR, with pathlib or with os.path. */
const inBaseDir = (setting: string, settings: string): string | undefined =>
  new RegExp(
    `${setting}["']?\\s*[:=]\\s*(?:os\\.path\\.join\\()?BASE_DIR\\s*[/,]\\s*["']([\\w./-]+)["']`,
  ).exec(settings)?.[1];

/** `has` says whether a deploy installs a package. */
export function detectDjango(dir: string, has: (name: string) => boolean): Finding | undefined {
  const manage = readSourceFile(dir, 'manage.py')?.text ?? '';
  const module = /DJANGO_SETTINGS_MODULE["'],\s*["']([\w.]+)["']/.exec(manage)?.[1];
  if (!module) return undefined;
  const path = module.replaceAll('.', '/');
  const settings = [`${path}.py`, `${path}/__init__.py`, `${posix.dirname(path)}/base.py`]
    .map((one) => readSourceFile(dir, one)?.text ?? '')
    .join('\n');
  const [project] = module.split('.');
  const usesUvicorn = has('uvicorn') && !has('gunicorn');
  const entrypoint = usesUvicorn
    ? `python3 -m uvicorn ${project}.asgi:application --port $PORT`
    : `python3 -m gunicorn --bind 127.0.0.1:$PORT --threads 8 ${project}.wsgi`;
  const staticRoot = has('whitenoise') ? inBaseDir('STATIC_ROOT', settings) : undefined;
  const missing = ['django', ...(usesUvicorn ? [] : ['gunicorn'])].filter((one) => !has(one));

  const finding: Finding = {
    what: `the Django project ${project}`,
    keys: {
      runtime: 'python',
      format: 'port',
      entrypoint,
      release: 'python manage.py migrate --noinput',
      memory: 256,
      writable: staticRoot && [`/function/${staticRoot}`],
    },
    // A build has no Python with the project's packages, so the files are collected at each start.
    beforeStart: staticRoot && 'python manage.py collectstatic --noinput',
    isAtRoot: true,
    warnings: [
      ...missing.map((one) => `add ${one} to the project's dependencies, which a deploy installs`),
      ...(has('whitenoise') ? [] : ["nothing serves Django's static files. WhiteNoise does"]),
      ...(/^DEBUG\s*=\s*True/m.test(settings)
        ? ['before the site is public, turn off DEBUG and add its domain to ALLOWED_HOSTS']
        : []),
    ],
  };
  const isSqlite = settings.includes('backends.sqlite3');
  return isSqlite ? withDatabase(finding, inBaseDir('NAME', settings)) : finding;
}
