import { SERVICE_TEMPLATE } from '../project/faaslang-template';
import type { Language } from './detect';
import { type Keys, NODE_RUNTIME } from './keys';
import { EXPRESS_SERVER, HONO_INDEX } from './web-templates';
import { WORKFLOW_YAML } from './workflow-template';

export interface Template {
  /** What func.yml says of how the function is built and run. */
  keys: Keys;
  files: Record<string, string>;
  /** In a folder that has code, the template's name says only which code to look at. */
  language: Language;
  /** What a package.json that is there already must have. */
  packages?: string;
  /** Whether the project gets a copy of the FDK, in `FDK_FOLDER`. */
  hasFdk?: boolean;
}

/** The FDK is on no registry. The runtime has its own; this copy is for editors, tsc and tests. */
export const FDK_FOLDER = '.hotfn-fdk';

const json = (value: object): string => `${JSON.stringify(value, null, 2)}\n`;
const FDK_DEPENDENCY = { '@hotfn/fdk': `file:${FDK_FOLDER}` };
const TYPESCRIPT_TOOLS = { '@types/node': '^24', typescript: '^6' };

const FUNC_JS = `const fdk = require('@hotfn/fdk');

// The input is the body: parsed if it is JSON, else text. What you return is the response.
fdk.handle(async (input, context) => {
  console.log(\`call \${context.callId}\`);
  return { message: \`Hello \${input?.name ?? 'World'}\` };
});
`;

const FUNC_TS = `import { handle } from '@hotfn/fdk';

// The input is the body: parsed if it is JSON, else text. What you return is the response.
handle<{ name?: string } | null>(async (input, context) => {
  console.log(\`call \${context.callId}\`);
  return { message: \`Hello \${input?.name ?? 'World'}\` };
});
`;

const TSCONFIG = {
  compilerOptions: {
    target: 'es2023',
    module: 'preserve',
    types: ['node'],
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    paths: { '@hotfn/fdk': [`./${FDK_FOLDER}/dist/index.d.ts`] },
  },
};

const FUNC_PY = `def handler(event, context):
    """The event is the JSON body. What you return is the response; what you print is the log."""
    print(f"call {context.request_id}")
    name = event.get("name") if isinstance(event, dict) else None
    return {"message": f"Hello {name or 'World'}"}
`;

const DOCKERFILE = `# Any base will do. This one has Node and @hotfn/fdk.
FROM hotfn/node:latest
# Functions run as user 1000, with a read-only root.
COPY --chown=1000:1000 . /function/
ENTRYPOINT ["node", "/function/func.js"]
`;

export const TEMPLATES: Record<string, Template> = {
  docker: {
    keys: { runtime: 'docker' },
    files: { Dockerfile: DOCKERFILE, 'func.js': FUNC_JS },
    language: 'docker',
  },
  node: {
    keys: { runtime: NODE_RUNTIME, entrypoint: 'node func.js' },
    // Without a manifest of its own, the code would take its module type from a folder above.
    files: {
      'func.js': FUNC_JS,
      'package.json': json({ private: true, type: 'commonjs', devDependencies: FDK_DEPENDENCY }),
    },
    language: 'node',
    hasFdk: true,
  },
  typescript: {
    keys: { runtime: NODE_RUNTIME, entrypoint: 'node func.ts' },
    files: {
      'func.ts': FUNC_TS,
      'package.json': json({
        private: true,
        type: 'module',
        devDependencies: { ...FDK_DEPENDENCY, ...TYPESCRIPT_TOOLS },
      }),
      'tsconfig.json': json(TSCONFIG),
    },
    language: 'node',
    hasFdk: true,
  },
  hono: {
    keys: { runtime: NODE_RUNTIME, integration: 'fetch', handler: 'src/index.default' },
    files: {
      'src/index.ts': HONO_INDEX,
      'package.json': json({
        private: true,
        type: 'module',
        dependencies: { hono: '^4' },
        devDependencies: TYPESCRIPT_TOOLS,
      }),
      'tsconfig.json': json({ compilerOptions: { ...TSCONFIG.compilerOptions, paths: undefined } }),
    },
    language: 'node',
    packages: 'the dependency hono',
  },
  express: {
    keys: { runtime: NODE_RUNTIME, format: 'port' },
    files: {
      'server.js': EXPRESS_SERVER,
      'package.json': json({
        private: true,
        type: 'module',
        scripts: { start: 'node server.js' },
        dependencies: { express: '^5' },
      }),
    },
    language: 'node',
    packages: 'the dependency express, and "type": "module"',
  },
  python: {
    keys: { runtime: 'python', handler: 'func.handler' },
    files: { 'func.py': FUNC_PY },
    language: 'python',
  },
  faaslang: {
    keys: { runtime: NODE_RUNTIME, integration: 'faaslang' },
    files: SERVICE_TEMPLATE,
    language: 'faaslang',
  },
  workflow: {
    // A run may last for days, so its trigger answers at once with the run's id.
    keys: { runtime: 'workflow', workflow: 'workflow.yaml', keep_events: true, type: 'async' },
    files: { 'workflow.yaml': WORKFLOW_YAML },
    language: 'workflow',
  },
};
