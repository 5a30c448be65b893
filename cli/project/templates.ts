import { SERVICE_TEMPLATE } from './faaslang-template';

export interface Template {
  /** What func.yml says of how the function is built and run. */
  keys: Record<string, string>;
  files: Record<string, string>;
  /** A folder with one of these already has code, which shows its runtime. */
  signs: string[];
  /** Whether the project gets a copy of the FDK, in `FDK_FOLDER`. */
  hasFdk?: boolean;
}

/** The FDK is on no registry. The runtime has its own; this copy is for editors, tsc and tests. */
export const FDK_FOLDER = '.hotfn-fdk';

const json = (value: object): string => `${JSON.stringify(value, null, 2)}\n`;
const FDK_DEPENDENCY = { '@hotfn/fdk': `file:${FDK_FOLDER}` };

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

/** In the order in which their signs are looked for. */
export const TEMPLATES: Record<string, Template> = {
  docker: {
    keys: { runtime: 'docker' },
    files: { Dockerfile: DOCKERFILE, 'func.js': FUNC_JS },
    signs: ['Dockerfile'],
  },
  node: {
    keys: { runtime: 'node24', entrypoint: 'node func.js' },
    // Without a manifest of its own, the code would take its module type from a folder above.
    files: {
      'func.js': FUNC_JS,
      'package.json': json({ private: true, type: 'commonjs', devDependencies: FDK_DEPENDENCY }),
    },
    signs: ['func.js'],
    hasFdk: true,
  },
  typescript: {
    keys: { runtime: 'node24', entrypoint: 'node func.ts' },
    files: {
      'func.ts': FUNC_TS,
      'package.json': json({
        private: true,
        type: 'module',
        devDependencies: { ...FDK_DEPENDENCY, '@types/node': '^24', typescript: '^6' },
      }),
      'tsconfig.json': json(TSCONFIG),
    },
    signs: ['func.ts'],
    hasFdk: true,
  },
  python: {
    keys: { runtime: 'python', handler: 'func.handler' },
    files: { 'func.py': FUNC_PY },
    signs: ['func.py'],
  },
  faaslang: {
    keys: { runtime: 'node', integration: 'faaslang' },
    files: SERVICE_TEMPLATE,
    signs: ['functions'],
  },
};
