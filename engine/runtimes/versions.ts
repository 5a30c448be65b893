export type Interpreter = 'node' | 'python';

/** Each runtime image, which has a folder in images/, and what runs its host. */
const IMAGES = {
  node: 'node',
  python: 'python',
  exec: 'node',
  wasm: 'node',
  static: 'node',
} as const satisfies Record<string, Interpreter>;

const VERSIONS = {
  node20: { image: 'node', version: '20' },
  node22: { image: 'node', version: '22' },
  node24: { image: 'node', version: '24' },
  'python3.11': { image: 'python', version: '3.11' },
  'python3.12': { image: 'python', version: '3.12' },
  'python3.13': { image: 'python', version: '3.13' },
} as const;

/** The `NODE_MODULE_VERSION` of each Node, for which an addon is compiled. */
const NODE_ABIS: Partial<Record<string, string>> = { 20: '115', 22: '127', 24: '137' };

/** The official bases of the names that give no version. */
const DEFAULT_VERSIONS = { node: '20', python: '3.11' };

export type RuntimeImage = keyof typeof IMAGES;
export type RuntimeVersion = keyof typeof VERSIONS;
export type RuntimeName = RuntimeImage | RuntimeVersion;

export const RUNTIME_IMAGES = Object.keys(IMAGES) as RuntimeImage[];
export const RUNTIME_VERSIONS = Object.keys(VERSIONS) as RuntimeVersion[];
export const RUNTIME_NAMES: RuntimeName[] = [...RUNTIME_IMAGES, ...RUNTIME_VERSIONS];

export interface Runtime {
  image: RuntimeImage;
  interpreter: Interpreter;
  /** Without one, whichever version this machine has may stand in for the official base. */
  version: string | undefined;
  officialBase: string;
  /** Known for a version of Node. */
  nodeAbi: string | undefined;
}

export function resolveRuntime(name: RuntimeName): Runtime {
  const { image, version } = isVersion(name) ? VERSIONS[name] : { image: name, version: undefined };
  const interpreter = IMAGES[image];
  const officialBase = `${interpreter}:${version ?? DEFAULT_VERSIONS[interpreter]}-slim`;
  return { image, interpreter, version, officialBase, nodeAbi: version && NODE_ABIS[version] };
}

function isVersion(name: RuntimeName): name is RuntimeVersion {
  return name in VERSIONS;
}
