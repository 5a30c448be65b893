import { z } from 'zod';
import { DURATION_FORMS, durationMs } from './durations';
import { WORKFLOW_LIMITS } from './limits';

// The shape of a document. A list's tasks are validated one by one, by ./check.

/** The jq program in `${ … }`, if the value is such a string. */
export function expressionIn(value: unknown): string | undefined {
  if (typeof value !== 'string') return undefined;
  const text = value.trim();
  return text.startsWith('${') && text.endsWith('}') ? text.slice(2, -1).trim() : undefined;
}

/** For the keys whose string is always an expression, with or without `${ }`. */
export function bareExpression(text: string): string {
  return expressionIn(text) ?? text;
}

const refused = (error: string) => z.never({ error }).optional();
const unsupported = (what: string) => refused(`hotfn does not run ${what}`);
const map = <Value extends z.ZodType>(value: Value) => z.record(z.string(), value);

const name = z.string().min(1, 'must not be empty');
const expression = z.union([name, z.boolean().transform(String)]);
const template = z.union([name, map(z.unknown())]);
const variable = z.string().regex(/^[A-Za-z_]\w*$/, 'must be the name of a variable, without $');
const tasks = z.array(z.unknown(), 'must be a list of tasks, with "- " before each name');
const duration = z
  .unknown()
  .refine((value) => expressionIn(value) ?? durationMs(value) !== undefined, DURATION_FORMS);
const timeout = z.strictObject({ after: duration });

const schema = z
  .strictObject({
    format: z
      .string()
      .regex(/^json(:.*)?$/, 'must be json')
      .optional(),
    document: map(z.unknown()),
    resource: refused('hotfn fetches no schemas; write it under `document`'),
  })
  .optional();
const input = z.strictObject({ schema, from: template.optional() });
const output = z.strictObject({ schema, as: template.optional() });

const secretUse = z.strictObject({ use: name });
const authentication = z
  .strictObject({
    use: name,
    basic: z.union([z.strictObject({ username: z.string(), password: z.string() }), secretUse]),
    bearer: z.union([z.strictObject({ token: z.string() }), secretUse]),
    certificate: unsupported('certificate authentication'),
    digest: unsupported('digest authentication'),
    oauth2: unsupported('OAuth2 authentication'),
    oidc: unsupported('OpenID Connect authentication'),
  })
  .partial()
  .refine((policy) => Object.keys(policy).length === 1, 'must have one of basic, bearer and use');

const uri = z
  .string()
  .refine(
    (text) => expressionIn(text) ?? /^https?:\/\//i.test(text),
    'must begin with http:// or https://, or be an expression',
  );

export const httpArguments = z.strictObject({
  method: name,
  endpoint: z.union([uri, z.strictObject({ uri, authentication: authentication.optional() })]),
  headers: template.optional(),
  query: template.optional(),
  body: z.unknown().optional(),
  output: z.enum(['content', 'raw', 'response']).optional(),
  redirect: z.boolean().optional(),
});

const error = z.strictObject({
  type: name,
  status: z.int(),
  title: z.string().optional(),
  detail: z.string().optional(),
  instance: z.string().optional(),
});

const none = z.object({}).nullish();
const retryPolicy = z
  .strictObject({
    when: expression,
    exceptWhen: expression,
    delay: duration,
    backoff: z.strictObject({ constant: none, linear: none, exponential: none }),
    jitter: z.strictObject({ from: duration, to: duration }),
    limit: z
      .strictObject({
        attempt: z.strictObject({ count: z.int().min(0), duration }).partial(),
        duration,
      })
      .partial(),
  })
  .partial();

const eventFilter = z.strictObject({
  with: map(z.unknown()),
  correlate: map(z.strictObject({ from: name, expect: z.unknown().optional() })).optional(),
});
const eventFilters = z
  .strictObject({ one: eventFilter, any: z.array(eventFilter), all: z.array(eventFilter).min(1) })
  .partial();
const hasOneStrategy = ({ one, any, all }: z.output<typeof eventFilters>): boolean =>
  [one, any, all].filter(Boolean).length === 1;
const ONE_STRATEGY = 'must have one of one, any and all';

const common = z
  .strictObject({
    if: expression,
    input,
    output,
    export: output,
    timeout: z.union([name, timeout]),
    then: name,
    metadata: z.looseObject({
      concurrency: z.int().min(1).max(WORKFLOW_LIMITS.concurrency).optional(),
    }),
  })
  .partial();

/** By the key that tells a task's kind. `for` comes before `do`, which it also has. */
export const TASK_SCHEMAS = {
  call: common.extend({ call: name, with: z.unknown().optional() }),
  for: common.extend({
    for: z.strictObject({
      each: variable.optional(),
      in: z.union([name, z.array(z.unknown())]),
      at: variable.optional(),
    }),
    while: expression.optional(),
    do: tasks,
  }),
  fork: common.extend({
    fork: z.strictObject({ branches: tasks.min(1), compete: z.boolean().optional() }),
  }),
  emit: common.extend({
    emit: z.strictObject({
      event: z.strictObject({ with: z.looseObject({ source: name, type: name }) }),
    }),
  }),
  listen: common.extend({
    listen: z.strictObject({
      to: eventFilters
        .extend({
          until: z
            .union([expression, eventFilters.refine(hasOneStrategy, ONE_STRATEGY)])
            .optional(),
        })
        .refine(hasOneStrategy, ONE_STRATEGY),
      read: z.enum(['data', 'envelope', 'raw']).optional(),
    }),
    foreach: z
      .strictObject({
        item: variable.optional(),
        at: variable.optional(),
        do: tasks,
        output: unsupported('`output` on foreach; put it on its last task'),
        export: unsupported('`export` on foreach; put it on its last task'),
      })
      .optional(),
  }),
  raise: common.extend({ raise: z.strictObject({ error: z.union([name, error]) }) }),
  set: common.extend({ set: template }),
  switch: common.extend({
    switch: z.array(map(z.strictObject({ when: expression.optional(), then: name }))).min(1),
  }),
  try: common.extend({
    try: tasks,
    catch: z
      .strictObject({
        errors: z.strictObject({ with: error.extend({ details: z.string() }).partial() }),
        as: variable,
        when: expression,
        exceptWhen: expression,
        retry: z.union([name, retryPolicy]),
        do: tasks,
      })
      .partial(),
  }),
  wait: common.extend({ wait: duration }),
  do: common.extend({ do: tasks }),
};

export const workflowSchema = z.strictObject({
  document: z
    .looseObject({ dsl: z.string().regex(/^1\.0\./, 'must be a version 1.0.x of the DSL') })
    .optional(),
  input: input.optional(),
  use: z
    .strictObject({
      authentications: map(authentication),
      errors: map(error),
      functions: map(z.unknown()),
      retries: map(retryPolicy),
      secrets: z.array(name),
      timeouts: map(timeout),
      catalogs: unsupported('catalogs'),
      extensions: unsupported('extensions'),
    })
    .partial()
    .optional(),
  do: tasks.min(1, 'must have a task'),
  timeout: common.shape.timeout,
  output: output.optional(),
  schedule: refused('hotfn does not run `schedule`; give func.yml a cron or an event trigger'),
  evaluate: z
    .strictObject({ language: z.literal('jq'), mode: z.literal('strict') })
    .partial()
    .optional(),
});

export type Workflow = z.output<typeof workflowSchema>;
export type TaskKind = keyof typeof TASK_SCHEMAS;
export type Task<Kind extends TaskKind = TaskKind> = z.output<(typeof TASK_SCHEMAS)[Kind]>;
export type HttpArguments = z.output<typeof httpArguments>;
export type Authentication = z.output<typeof authentication>;
export type RetryPolicy = z.output<typeof retryPolicy>;
export type EventFilter = z.output<typeof eventFilter>;
export type EventFilters = z.output<typeof eventFilters>;
