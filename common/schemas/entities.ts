import { createHash } from 'node:crypto';
import { z } from 'zod';
import { isValidHeader, toHeaderValue } from '../../fdk/src/wire';
import { FORMATS, INTEGRATIONS, PAYLOAD_FORMATS, SOURCE_RUNTIMES } from '../model/spec';
import { definitionSchema } from '../faaslang/definition-schema';
import { formatSize, LIMITS } from '../model/limits';
import { pathProblem } from '../model/trigger-paths';
import { EXPOSURES } from '../model/access';
import { policyFields, triggerHost } from './access';
import {
  command,
  commandWords,
  containerFolder,
  healthcheck,
  network,
  volumes,
} from './containers';
import { isTimezone, scheduleProblem } from './schedules';

// What clients may send. The API, func.yml and the OpenAPI document all come from these.

const name = z.string().min(1, 'must not be empty').max(LIMITS.nameLength);
const plainName = name.regex(/^[\p{L}\p{Nd}_-]*$/u, 'may hold only letters, digits, _ and -');
const whole = (max = 2 ** 31 - 1) => z.int().min(0).max(max);

export const appName = plainName;
export const fnName = name.regex(
  /^(?!\.\.?$)[\w.~$&+=:@-]*$/,
  'may hold only ASCII letters, digits and _ - . ~ $ & + = : @',
);
export const tagName = name.regex(/^[a-z][-_0-9a-z]*$/, 'must match [a-z][-_0-9a-z]*');
export const secretName = name.regex(/^[A-Za-z_]\w*$/, 'must be the name of a variable');

/** More than fit in any config, so this only spares the agent's thread what it would refuse. */
const MAX_DICTIONARY_KEYS = 75_000;

/** zod drops a key named `__proto__` unseen, so it is refused first. */
function dictionary<Value extends z.ZodType>(key: z.ZodString, value: Value) {
  return z.preprocess(
    (input, context) => {
      if (Object.hasOwn(Object(input) as object, '__proto__')) {
        context.addIssue({ code: 'custom', message: 'must not have the key __proto__' });
      }
      if (Object.keys(Object(input) as object).length > MAX_DICTIONARY_KEYS) {
        context.addIssue({
          code: 'custom',
          message: `must have at most ${MAX_DICTIONARY_KEYS} keys`,
        });
      }
      return input;
    },
    z.record(key, value),
  );
}

export const variableValue = z
  .string()
  .refine((value) => !value.includes('\0'), 'must not hold a NUL character')
  .refine(
    (value) => Buffer.byteLength(value) <= LIMITS.variableBytes,
    `must be at most ${formatSize(LIMITS.variableBytes)}`,
  );

const configSchema = dictionary(
  name.regex(/^[^=\0]*$/, 'must not hold = or a NUL character'),
  variableValue,
);

export const annotationsSchema = dictionary(
  z
    .string()
    .max(LIMITS.annotationKeyBytes)
    .regex(/^[!-~]+$/, 'must be ASCII without spaces'),
  z
    .unknown()
    .refine(
      (value) => Buffer.byteLength(JSON.stringify(value) ?? '') <= LIMITS.annotationValueBytes,
      `must be at most ${LIMITS.annotationValueBytes} bytes of JSON`,
    ),
);

const headersSchema = dictionary(
  z.string().refine((header) => isValidHeader(header, ''), 'is not the name of a header'),
  z.preprocess(
    (value) => (typeof value === 'string' ? [value] : value),
    z.array(
      z
        .string()
        .max(8192)
        .refine((value) => isValidHeader('a', toHeaderValue(value)), 'is not a header’s value'),
    ),
  ),
);

/** `100m` or `0.1`, to `100m`. Zero and the empty string, to the empty string: no limit. */
const cpus = z.union([z.string(), z.number()]).transform((value, context) => {
  const [, amount, unit] = /^(\d*\.?\d+)?(m?)$/.exec(String(value).trim()) ?? [];
  const millis = Math.round(Number(amount ?? 0) * (unit ? 1 : 1000));
  if (unit === undefined || millis > 1_024_000 || (Number(amount) > 0 && millis < 10)) {
    context.addIssue({ code: 'custom', message: 'must be like 100m or 0.1, from 10m to 1024' });
  }
  return millis === 0 ? '' : `${millis}m`;
});

const syslogUrl = z.string().refine((text) => {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.protocol === 'unix:') return url.pathname !== '';
  return text === '' || (/^(tcp|udp|tcp\+tls):$/.test(url?.protocol ?? '') && url?.hostname !== '');
}, 'must be a tcp://, udp://, tcp+tls:// or unix:// URL');

const image = z
  .string()
  .max(1024)
  .regex(
    /^(|file:\/\/\/\S+|(?!.*\.\.)[A-Za-z0-9[][\w.:/@[\]-]*)$/,
    'is not the name of a Docker image',
  );

const triggerPath = z
  .string()
  .max(LIMITS.sourceLength)
  .superRefine((source, context) => {
    const message = source === '' ? undefined : pathProblem(source);
    if (message) context.addIssue({ code: 'custom', message });
  });

export const appFields = z
  .object({
    config: configSchema,
    annotations: annotationsSchema,
    syslog_url: syslogUrl,
    network,
    app_network: z.boolean(),
    shape: z.enum(['', 'GENERIC_X86', 'GENERIC_ARM', 'GENERIC_X86_ARM']),
  })
  .partial();

/** The keys whose change makes a revision. */
export const specFields = z
  .object({
    image,
    format: z.enum(FORMATS),
    integration: z.enum(INTEGRATIONS),
    payload_format: z.enum(PAYLOAD_FORMATS),
    handler: z
      .string()
      .max(1024)
      .regex(/^\P{Cc}*$/u, 'must not hold a control character'),
    definitions: z.array(definitionSchema),
    workflow: z.record(z.string(), z.unknown()),
    keep_events: z.boolean(),
    memory: whole(),
    cpus,
    tmpfs_size: whole(),
    timeout: whole(),
    idle_timeout: whole(),
    init_timeout: whole(600),
    stream_timeout: z.int().min(1).max(LIMITS.longestRunSeconds),
    stop_timeout: z.int().min(1).max(LIMITS.stopSeconds),
    healthcheck,
    release: command,
    release_timeout: z.int().min(1).max(LIMITS.longestRunSeconds),
    entrypoint: commandWords,
    cmd: commandWords,
    concurrency: z.int().min(1).max(LIMITS.concurrency),
    port: z.int().min(1).max(65_535),
    user: z
      .string()
      .regex(/^(\w[\w.-]{0,63}(:\w[\w.-]{0,63})?)?$/, 'must be like 33, 33:33 or www-data'),
    writable: z.array(containerFolder).max(LIMITS.writableFolders),
    volumes,
    network,
    app_network: z.boolean(),
    path: triggerPath,
    secrets: z.array(secretName).max(LIMITS.secretsPerApp),
  })
  .partial();

export const settingFields = z
  .object({
    description: z.string().max(4096),
    version: z.string().max(LIMITS.nameLength),
    private: z.boolean(),
    expose: z.enum(['', ...EXPOSURES]),
    ...policyFields.shape,
    service_account: z.boolean(),
    min_instances: whole(10_000),
    max_instances: whole(10_000),
    instances: whole(LIMITS.workerInstances),
    sticky: z.boolean(),
    retries: whole(LIMITS.retries),
    on_success: z.union([z.literal(''), fnName]),
    on_failure: z.union([z.literal(''), fnName]),
    type: z.enum(['sync', 'async']),
    headers: headersSchema,
  })
  .partial();

/** The keys that a func.yml and a `/v2/fns` body share. */
export const fnFields = z.object({
  ...specFields.shape,
  ...settingFields.shape,
  config: configSchema.optional(),
  annotations: annotationsSchema.optional(),
});

const method = z
  .string()
  .regex(/^[A-Z][A-Z-]{2,15}$/, 'must be a method in upper case, such as GET');

export const triggerFields = z.object({
  name: plainName,
  type: z.enum(['http', 'cron', 'event']),
  source: z.string().min(1, 'must not be empty').max(LIMITS.sourceLength),
  host: triggerHost.optional(),
  ...policyFields.shape,
  strip_prefix: z.boolean().optional(),
  methods: z.array(method).max(16).optional(),
  timezone: z.string().max(64).optional(),
  annotations: annotationsSchema.optional(),
});

const SOURCE_PROBLEMS = {
  http: pathProblem,
  cron: scheduleProblem,
  event: (source: string) =>
    /^[^\s*]*\*?$/.test(source)
      ? undefined
      : 'must be a type of event, such as order.placed or order.*',
};

export const triggerSchema = triggerFields.superRefine(({ type, source, timezone }, context) => {
  const refuse = (key: string, message: string | undefined): void => {
    if (message) context.addIssue({ code: 'custom', path: [key], message });
  };
  refuse('source', SOURCE_PROBLEMS[type](source));
  if (!timezone) return;
  if (type !== 'cron') refuse('timezone', 'applies only to a cron trigger');
  else if (!isTimezone(timezone)) refuse('timezone', 'is not a time zone, such as Europe/Paris');
});

export const deploySchema = fnFields.extend({
  image: image.min(1, 'must not be empty').optional(),
  triggers: z.array(triggerSchema).max(LIMITS.triggersPerFunction).default([]),
});

export const processKey = z
  .string()
  .regex(/^[A-Za-z0-9][\w-]{0,63}$/, 'must be a name of up to 64 letters, digits, _ and -');

const zeroOr = (min: number, max: number) =>
  whole().refine((n) => n === 0 || (n >= min && n <= max), `must be from ${min} to ${max}`);

export const sourceFnSchema = z.object({
  name: fnName,
  runtime: z.enum(SOURCE_RUNTIMES),
  handler: specFields.shape.handler.unwrap().min(1, 'must not be empty'),
  code: z
    .string()
    .min(1, 'must not be empty')
    .transform((text) => ({
      bytes: Buffer.from(text),
      hash: createHash('sha256').update(text).digest('hex'),
    })),
  description: settingFields.shape.description,
  memory_mb: zeroOr(128, 3072).optional(),
  timeout_sec: zeroOr(1, 300).optional(),
  env_vars: configSchema.optional(),
});

export type AppFields = z.output<typeof appFields>;
export type FnFields = z.output<typeof fnFields>;
export type TriggerFields = z.output<typeof triggerFields>;
