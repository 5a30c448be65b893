import { join } from 'node:path';
import { writeFolder } from '../support/deploy-folder';
import { eventually } from '../support/http';
import { checkPage, edit, generate, hotfn, initAndDeploy } from './support';

// These need uv and Poetry on the PATH. Where there is no PyPI, PIP_INDEX_URL names another index.

const index = process.env.PIP_INDEX_URL;
const env = { UV_DEFAULT_INDEX: index, UV_PYTHON: '3.11', POETRY_VIRTUALENVS_CREATE: 'false' };
const VERSIONS = `from importlib.metadata import distributions
def versions():
    return {one.name.lower(): one.version for one in distributions()}
`;

test('Django with a Procfile', async () => {
  const dir = await generate(
    'blog',
    'mkdir blog; uvx --from django django-admin startproject mysite blog',
    env,
  );
  edit(join(dir, 'mysite/settings.py'), (text) =>
    text
      .replace('MIDDLEWARE = [', '$& "whitenoise.middleware.WhiteNoiseMiddleware",')
      .concat('STATIC_ROOT = BASE_DIR / "staticfiles"\n'),
  );
  writeFolder(
    {
      'requirements.txt': 'django\ngunicorn\nwhitenoise\n',
      Procfile:
        'web: gunicorn mysite.wsgi\nworker: python work.py\nrelease: python manage.py migrate\n',
      'work.py': `import os, time, django
os.environ["DJANGO_SETTINGS_MODULE"] = "mysite.settings"
django.setup()
from django.contrib.auth.models import User
if not User.objects.exists():
    User.objects.create_superuser("admin", password="from-the-worker")
print("the worker is ready")
time.sleep(3600)
`,
    },
    dir,
  );
  const { url, stdout } = await initAndDeploy(dir);
  expect(stdout).toMatch(/Deployed shop\/blog-web[^]*Deployed shop\/blog-worker/);
  await eventually(async () =>
    expect((await hotfn(dir, 'logs', 'shop', 'blog-worker')).stdout).toContain(
      'the worker is ready',
    ),
  );
  // The release made the tables, the worker made the user, and the server finds both.
  const page = await checkPage(`${url}admin/`, 'Django administration', ['stylesheet', 'script']);
  await page.getByLabel('Username').fill('admin');
  await page.getByLabel('Password').fill('from-the-worker');
  await page.getByRole('button', { name: 'Log in' }).click();
  await page.getByRole('heading', { name: 'Site administration' }).waitFor();
});

test('FastAPI with uv', async () => {
  const dir = await generate(
    'api',
    'uv init --no-package api; cd api; uv add --no-sync fastapi uvicorn; uv add --no-sync --dev flask',
    env,
  );
  const main = `${VERSIONS}from fastapi import FastAPI\napp = FastAPI()\napp.get("/")(versions)\n`;
  const { url, call } = await initAndDeploy(writeFolder({ 'main.py': main }, dir));
  await checkPage(url, 'fastapi', ['document']);
  expect(Object.keys((await call('/')).json)).not.toContain('flask');
  expect((await call('/openapi.json')).status).toBe(200);
});

test('Flask with Poetry', async () => {
  const dir = await generate(
    'my-site',
    `poetry new my-site; cd my-site
${index ? 'poetry source add local "$PIP_INDEX_URL"' : ''}
poetry add --lock flask gunicorn; poetry add --lock --group dev uvicorn`,
    env,
  );
  const files = {
    'src/my_site/app.py': `${VERSIONS}from flask import Flask
app = Flask(__name__)
app.get("/versions")(versions)
@app.get("/")
def home():
    return '<link rel="stylesheet" href="static/a.css">From Flask'
`,
    'src/my_site/static/a.css': 'body { color: red }',
  };
  const { url, call } = await initAndDeploy(writeFolder(files, dir));
  await checkPage(url, 'From Flask', ['stylesheet']);
  const names = Object.keys((await call('/versions')).json);
  expect(names).toContain('gunicorn');
  expect(names).not.toContain('uvicorn');
});
