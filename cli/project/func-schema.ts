import { z } from 'zod';
import { LIMITS } from '../../common';
import { fnFields, processKey, triggerSchema } from '../../common/schemas';
import type { Shape } from './shapes';

// The keys of func.yml. Those that the agent takes are validated by the agent's own schemas.

/** The image, its command and a service's definitions usually come from the build. */
export const agentFields = fnFields.omit({
  image: true,
  entrypoint: true,
  cmd: true,
  definitions: true,
});

/** Nothing that passes can end a line of a Dockerfile, or be taken for a variable or a flag. */
export const IMAGE_NAME = /^[A-Za-z0-9][\w.:/@-]*$/;
const image = z.string().regex(IMAGE_NAME, 'is not the name of a Docker image');

const ownPath = z
  .string()
  .regex(
    /^(?!(.*\/)?\.{0,2}(\/|$))/,
    "must be a path inside the function's folder, such as db.sqlite3",
  );

/** Words part at white space, as with `fn`. Quotes keep a word whole; nothing else is special. */
const command = z.union([z.array(z.string()), z.string()]).transform((value, context) => {
  if (Array.isArray(value)) return value;
  const words: string[] = [];
  const rest = value.replace(/(?:[^\s"']|"[^"]*"|'[^']*')+/g, (word) => {
    words.push(word.replace(/"([^"]*)"|'([^']*)'/g, '$1$2'));
    return '';
  });
  if (rest.trim()) context.addIssue({ code: 'custom', message: 'has a quote that is not closed' });
  return words;
});

const body = z.object({ body: z.unknown().optional() }).optional();
const tests = z.array(
  z.object({ name: z.string().optional(), input: body, output: body, err: z.string().optional() }),
);
const BODY: Shape = { keys: { body: 'data' } };
const TESTS: Shape = { list: { keys: { name: 'text', input: BODY, output: BODY, err: 'text' } } };

export const testFileSchema = z.object({ tests });
export const TEST_FILE_SHAPE: Shape = { keys: { tests: TESTS } };
export type TestCase = z.output<typeof tests>[number];

export const APP_IN_HOST = '{app}';

const trigger = triggerSchema.safeExtend({
  host: z
    .string()
    .toLowerCase()
    .superRefine((host, context) => {
      const { error } = triggerSchema.shape.host.safeParse(host.replaceAll(APP_IN_HOST, 'app'));
      if (error) context.addIssue({ code: 'custom', message: error.issues[0]?.message });
    })
    .optional(),
});

/** The keys in which one of a file's `processes` may differ. */
const ownFields = agentFields.omit({ version: true, workflow: true, keep_events: true }).extend({
  entrypoint: command.optional(),
  cmd: command.optional(),
  expects: z
    .object({
      config: z.array(z.object({ name: z.string(), required: z.boolean().optional() })).optional(),
    })
    .optional(),
  triggers: z.array(trigger).optional(),
});

const processes = z
  .record(
    processKey,
    z.preprocess(
      (keys) => keys || {},
      ownFields.catchall(
        z.custom(() => false, 'is the same for all processes, so it belongs at the top'),
      ),
    ),
  )
  .refine((all) => Object.keys(all).length > 0, 'must name at least one process')
  .refine(
    (all) => Object.keys(all).length <= LIMITS.processes,
    `may name at most ${LIMITS.processes}`,
  );

export const funcFileSchema = agentFields.extend({
  ...ownFields.shape,
  schema_version: z.int().optional(),
  name: z.string().optional(),
  version: z
    .string()
    .regex(/^\w[\w.-]{0,127}$/, 'must suit an image tag: letters, digits, _, . and -')
    .optional(),
  runtime: z.string().optional(),
  code: z.string().min(1, 'must not be empty').optional(),
  /** Checked only where it is used, since it was once an unknown key that could hold anything. */
  image: z.unknown().optional(),
  workflow: z.unknown().optional(),
  build: z.union([z.array(z.string()), z.string().transform((step) => [step])]).default([]),
  build_image: image.optional(),
  run_image: image.optional(),
  root: z.string().optional(),
  spa: z.boolean().optional(),
  main: z.string().optional(),
  links: z.record(ownPath, z.string().min(1, 'must not be empty')).optional(),
  content_type: z
    .string()
    .regex(/^[ -~]*$/, 'must be a media type, such as application/json')
    .optional(),
  signing_details: z.unknown().optional(),
  triggers: z.array(trigger).default([]),
  tests: tests.default([]),
  processes: processes.optional(),
});

export type FuncKeys = z.output<typeof funcFileSchema>;

const CORS: Shape = {
  keys: {
    origins: 'texts',
    methods: 'texts',
    headers: 'texts',
    credentials: 'flag',
    max_age: 'number',
  },
};

const KEYS = {
  schema_version: 'number',
  name: 'text',
  version: 'text',
  description: 'text',
  runtime: 'text',
  code: 'text',
  image: 'data',
  workflow: 'data',
  keep_events: 'flag',
  handler: 'text',
  entrypoint: 'texts',
  cmd: 'texts',
  build: 'texts',
  build_image: 'text',
  run_image: 'text',
  root: 'text',
  spa: 'flag',
  main: 'text',
  links: { map: 'text' },
  format: 'text',
  integration: 'text',
  payload_format: 'text',
  content_type: 'text',
  type: 'text',
  path: 'text',
  headers: { map: 'texts' },
  memory: 'number',
  cpus: 'text',
  tmpfs_size: 'number',
  timeout: 'number',
  idle_timeout: 'number',
  init_timeout: 'number',
  stream_timeout: 'number',
  stop_timeout: 'number',
  healthcheck: {
    orText: true,
    keys: {
      path: 'text',
      command: 'texts',
      interval: 'number',
      timeout: 'number',
      failures: 'number',
    },
  },
  release: 'texts',
  release_timeout: 'number',
  concurrency: 'number',
  port: 'number',
  user: 'text',
  writable: { list: 'text' },
  volumes: { list: { keys: { name: 'text', path: 'text', shared: 'flag' } } },
  network: 'text',
  app_network: 'flag',
  instances: 'number',
  sticky: 'flag',
  min_instances: 'number',
  max_instances: 'number',
  private: 'flag',
  expose: 'text',
  cors: CORS,
  rate_limit: 'text',
  service_account: 'flag',
  secrets: { list: 'text' },
  retries: 'number',
  on_success: 'text',
  on_failure: 'text',
  config: { map: 'text' },
  annotations: { map: 'data' },
  expects: { keys: { config: { list: { keys: { name: 'text', required: 'flag' } } } } },
  signing_details: 'data',
  triggers: {
    list: {
      keys: {
        name: 'text',
        type: 'text',
        source: 'text',
        host: 'text',
        cors: CORS,
        rate_limit: 'text',
        strip_prefix: 'flag',
        methods: { list: 'text' },
        timezone: 'text',
        annotations: { map: 'data' },
      },
    },
  },
  tests: TESTS,
} satisfies Record<Exclude<keyof FuncKeys, 'processes'>, Shape>;

export const FUNC_FILE_SHAPE: Shape = { keys: { ...KEYS, processes: { map: { keys: KEYS } } } };
