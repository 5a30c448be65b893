import { z } from 'zod';
import { LIMITS } from '../model/limits';

// The keys that say how a container is run, checked and given its files and its network.

const word = z
  .string()
  .max(8192)
  .refine((text) => !text.includes('\0'), 'must not hold a NUL character');

/** A program and its arguments. */
export const commandWords = z.array(word).max(1000);

/** Text goes to a shell, and a list is run as it is. */
export const command = z.union([word, commandWords], 'must be a line of text, or a list of words');

const seconds = (most: number) => z.int().min(1).max(most);

const checkFields = z
  .strictObject({
    path: z
      .string()
      .max(LIMITS.sourceLength)
      .regex(/^\/[!-~]*$/, 'must be a path such as /healthz, in ASCII and without spaces')
      .optional(),
    command: command.refine(({ length }) => length > 0, 'must not be empty').optional(),
    interval: seconds(3600).default(10),
    timeout: seconds(600).default(5),
    failures: z.int().min(1).max(100).default(3),
  })
  .refine(
    ({ path, command }) => (path === undefined) !== (command === undefined),
    'must have either `path` or `command`',
  );

/** A path, or a map. In an update, an empty value removes it. */
export const healthcheck = z.preprocess(
  (value) => (value === '' ? null : typeof value === 'string' ? { path: value } : value),
  checkFields.nullable(),
);

export const containerFolder = z
  .string()
  .max(255)
  .regex(/^(\/(?!\.\.?(\/|$))[\w.@+-]+)+\/?$/, 'must be an absolute path, such as /var/cache/nginx')
  .refine(
    (path) => !/^\/(proc|sys|dev|tmp\/iofs|tmp\/hotfn)(\/|$)/.test(path),
    'is a folder that the platform provides',
  );

export const volumeName = z
  .string()
  .regex(
    /^[A-Za-z0-9][\w-]{0,63}$/,
    'must be a name of up to 64 letters, digits, _ and -. A path on the host cannot be mounted',
  );

export const volumes = z
  .array(
    z.strictObject({
      name: volumeName,
      path: containerFolder
        .transform((path) => path.replace(/\/$/, ''))
        .refine((path) => path !== '/tmp', 'is a folder that the platform provides')
        .refine((path) => path !== '/function', 'would hide the code; use /function/data'),
      shared: z.boolean().optional(),
    }),
  )
  .max(LIMITS.volumesPerFunction)
  .refine(
    (all) => new Set(all.flatMap(({ name, path }) => [name, path])).size === 2 * all.length,
    'two have the same name or the same path',
  );

export const network = z
  .string()
  .max(LIMITS.nameLength)
  .regex(/^([A-Za-z0-9][\w.-]*)?$/, 'must be none, isolated, or the name of a Docker network')
  .refine((value) => value !== 'host', 'cannot be host; only the agent’s --network can')
  .refine(
    (value) => !value.startsWith('hotfn-app-'),
    'is an app’s own network, which only `app_network: true` joins',
  );
