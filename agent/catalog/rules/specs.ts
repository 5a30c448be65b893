import {
  DEFAULT_SETTINGS,
  DEFAULT_SPEC,
  defaultSpec,
  omit,
  type FnSettings,
  HotfnError,
  LIMITS,
  type SpecFields,
} from '../../../common';
import { type FnFields, settingFields, specFields } from '../../../common/schemas';
import type { Workflow } from '../../../common/workflows';
import type { Draft } from '../draft';

/** Docker refuses less. */
const LEAST_MEMORY = 6;

function refuse(message: string): never {
  throw new HotfnError('invalid', message);
}

/** Lays the given fields over the stored ones. An empty value clears a key that has no default. */
function overlay<Fields extends object>(stored: Fields, defaults: Fields, given: object): Fields {
  const fields = { ...defaults, ...stored } as Record<string, unknown>;
  for (const [key, value] of Object.entries(given) as [string, unknown][]) {
    const isEmpty = typeof value === 'object' ? Object.keys(value ?? {}).length === 0 : !value;
    if (value === undefined) continue;
    else if (!isEmpty || key in defaults) fields[key] = value;
    else delete fields[key];
  }
  return fields as Fields;
}

function pick(
  fields: FnFields,
  shape: object,
  keep: (key: string, value: unknown) => boolean,
): object {
  return Object.fromEntries(Object.entries(fields).filter(([k, v]) => k in shape && keep(k, v)));
}

export function mergeSpec(stored: SpecFields, fields: FnFields): SpecFields {
  // As in Fn, a zero or an empty image leaves the stored value alone.
  const given = pick(fields, specFields.shape, (key, value) =>
    key === 'image' ? value !== '' : value !== 0,
  );
  // An image and a workflow take each other's place.
  const replaced = fields.workflow ? ['image'] : fields.image ? ['workflow', 'keep_events'] : [];
  const before = defaultSpec(stored);
  const after = defaultSpec({ ...omit(stored, replaced), ...given });
  // What was at its default moves to that of the new format or integration.
  const moved = (['integration', 'timeout', 'init_timeout', 'concurrency', 'port'] as const).filter(
    (key) => before[key] !== after[key] && stored[key] === before[key],
  );
  return overlay(omit(stored, [...moved, ...replaced]), after, given);
}

/** Puts these keys back to their defaults. */
export function withDefaults(stored: SpecFields, keys: string[] = []): SpecFields {
  const kept: Partial<SpecFields> = omit(stored, keys);
  const { format = DEFAULT_SPEC.format } = kept;
  // An integration that came with the old format goes with it.
  const isChosen = kept.integration !== defaultSpec({ format: stored.format }).integration;
  const integration = (isChosen && kept.integration) || defaultSpec({ format }).integration;
  const kind = { format, integration, ...(keys.includes('workflow') && { workflow: undefined }) };
  return mergeSpec(omit(mergeSpec(stored, kind), keys), kind);
}

export function mergeSettings<Stored extends FnSettings>(stored: Stored, fields: FnFields): Stored {
  const given = pick(fields, settingFields.shape, () => true);
  const settings = overlay(stored, DEFAULT_SETTINGS as Stored, given);
  // Zero is a value here, and stops a worker.
  if (fields.instances === 0) settings.instances = 0;
  if (settings.min_instances > (settings.max_instances ?? Infinity)) {
    refuse('min_instances: must not be more than max_instances');
  }
  return settings;
}

/** The secrets that a function is given, or that a workflow may read. */
export function secretsOf({ secrets = [], workflow }: SpecFields): string[] {
  return [...secrets, ...((workflow as Workflow | undefined)?.use?.secrets ?? [])];
}

/** Its document has been checked already, away from the thread that serves calls. */
function checkWorkflowSpec(spec: SpecFields): void {
  if (spec.source) refuse('workflow: a function made from source code cannot become one');
  for (const key of ['image', 'handler', 'definitions', 'format', 'integration'] as const) {
    if (spec[key] !== (DEFAULT_SPEC as SpecFields)[key])
      refuse(`${key}: does not apply to a workflow`);
  }
}

const IMAGE_KEYS = [
  'healthcheck',
  'release',
  'entrypoint',
  'cmd',
  'volumes',
  'app_network',
] as const;

function checkLifeCycle(spec: SpecFields): void {
  const { format, healthcheck } = spec;
  const misplaced = !spec.image && IMAGE_KEYS.find((key) => spec[key]);
  if (misplaced) refuse(`${misplaced}: applies only to a function that has an image`);
  if (healthcheck && (format === 'job' || format === 'default'))
    refuse(`healthcheck: a container of the format ${format} ends with its one call`);
  if (healthcheck?.path && format !== 'port' && format !== 'worker')
    refuse('healthcheck: a path needs `format: port` or `format: worker`; write a `command`');
  if (spec.app_network && spec.network === 'none')
    refuse('app_network: cannot go with `network: none`');
  if (format !== 'job' && format !== 'worker') return;
  if (spec.integration !== 'http') refuse(`integration: does not apply to a ${format}`);
  if (spec.timeout > LIMITS.longestRunSeconds)
    refuse(`timeout: must be at most ${LIMITS.longestRunSeconds}, which is a day`);
}

export function checkSpec({ view, limits, changes }: Draft, appId: string, spec: SpecFields): void {
  if (spec.source && spec.image) refuse('image: a function made from source code has no image');
  if (spec.workflow) checkWorkflowSpec(spec);
  else if (!spec.source && !spec.image) refuse('image: is required');
  if (spec.keep_events && !spec.workflow) refuse('keep_events: applies only to a workflow');
  if (spec.source && spec.format !== 'http-stream') refuse('format: source code uses http-stream');
  if ((spec.concurrency ?? 1) > 1 && spec.format !== 'http-stream' && spec.format !== 'port') {
    refuse(
      `concurrency: the ${spec.format} format takes one call at a time; use http-stream or port`,
    );
  }
  if (spec.port && spec.format !== 'port' && !(spec.format === 'worker' && spec.healthcheck?.path))
    refuse('port: applies only with `format: port`, or to a worker whose `healthcheck` has a path');
  checkLifeCycle(spec);
  if (spec.format === 'port' && spec.integration !== 'http') {
    refuse(
      'integration: a server with `format: port` takes requests as they are, so leave this out',
    );
  }
  if (spec.integration === 'fetch' && spec.format !== 'http-stream') {
    refuse('format: a fetch handler uses http-stream, so leave this out');
  }
  if (spec.format === 'lambda' && spec.integration !== 'aws')
    refuse('integration: with `format: lambda` it is always aws, so leave this out');
  if (spec.integration === 'aws' && spec.format !== 'http-stream' && spec.format !== 'lambda')
    refuse('format: with `integration: aws`, leave this out for a handler, or write `lambda`');
  if (spec.payload_format && spec.integration !== 'aws')
    refuse('payload_format: applies only with `integration: aws` or `format: lambda`');
  if (spec.memory < LEAST_MEMORY) refuse(`memory: must be at least ${LEAST_MEMORY}`);
  for (const [key, most] of Object.entries(limits) as [keyof typeof limits, number][]) {
    if (spec[key] > most && !(key === 'timeout' && spec.format === 'job'))
      refuse(`${key}: must be at most ${most}, the agent’s --max-${key.replace('_', '-')}`);
  }
  if (spec.tmpfs_size > limits.memory)
    refuse(`tmpfs_size: must be at most ${limits.memory}, the agent’s --max-memory`);
  if (spec.integration === 'faaslang' && !spec.definitions) {
    refuse('definitions: a FaaSlang service needs at least one');
  }
  const isSet = (name: string): boolean =>
    view.secrets.find(appId, name) !== undefined ||
    changes.some(
      ({ kind, doc }) => kind === 'secret' && doc?.app_id === appId && doc.name === name,
    );
  const missing = secretsOf(spec).find((name) => !isSet(name));
  if (!missing) return;
  const parent = view.apps.get(view.apps.get(appId)?.preview?.parent_id ?? '');
  if (!parent)
    refuse(`secrets: the app has no secret ${missing}; set it with \`hotfn secret set\``);
  const command = `hotfn secret set --previews ${parent.name} ${missing}`;
  refuse(`secrets: a preview gets none of its app’s secrets; set ${missing} with \`${command}\``);
}
