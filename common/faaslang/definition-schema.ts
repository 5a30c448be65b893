import { z } from 'zod';
import { hasType, reviveBuffer, TYPES } from './types';

const NAME = /^([a-z][\w-]*(\/[a-z][\w-]*)*)?(:notfound)?$/i;
const PATHNAME = /^functions(\/[\w-]+)+\.js$/;

const typeSchema = z.enum(TYPES, `must be one of ${TYPES.join(', ')}`);

const parameterSchema = z
  .looseObject({
    name: z.string().regex(/[a-z]/i, 'must hold a letter'),
    type: typeSchema,
    description: z.string(),
    defaultValue: z.unknown().optional(),
  })
  .refine(
    ({ type, defaultValue: value }) =>
      value === undefined ||
      value === null ||
      hasType(type === 'buffer' ? reviveBuffer(value) : value, type),
    { path: ['defaultValue'], error: "must be null or have the parameter's type" },
  );

/** A FaaSlang function's definition. The specification lets it carry further fields. */
export const definitionSchema = z.looseObject({
  name: z
    .string()
    .max(255)
    .regex(NAME, 'each part must start with a letter, and hold only letters, digits, _ and -'),
  /** The function's file. Without it, the file is found from the name. */
  pathname: z.string().regex(PATHNAME, 'must be a .js file in functions/').optional(),
  format: z.looseObject({ language: z.literal('nodejs'), async: z.boolean().optional() }),
  description: z.string(),
  bg: z.looseObject({ mode: z.enum(['info', 'empty', 'params']), value: z.string() }),
  keys: z.array(z.string()).optional(),
  charge: z.int().min(0).max(100),
  context: z.looseObject({}).nullable().optional(),
  params: z
    .array(parameterSchema)
    .refine((params) => params[0]?.type !== 'object', {
      path: [0, 'type'],
      error: 'the first parameter cannot be an object',
    })
    .refine((params) => new Set(params.map(({ name }) => name)).size === params.length, {
      error: 'two parameters have the same name',
    }),
  returns: z
    .looseObject({ type: typeSchema, description: z.string() })
    .refine((returns) => !('defaultValue' in returns), 'cannot have a defaultValue'),
});

export type Definition = z.infer<typeof definitionSchema>;
export type Parameter = Definition['params'][number];
