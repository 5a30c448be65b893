import { z } from 'zod';
import { hostProblem } from '../http/domains';
import { parseRate } from '../model/access';

// In an update, an empty value removes each of these.

const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

const listOf = (item: z.ZodType<string>) =>
  z.preprocess((value) => (typeof value === 'string' ? [value] : value), z.array(item).max(100));

/** Whether a browser could send this, with `*` for a first label. Apps have schemes of their own. */
function isOrigin(text: string): boolean {
  const sample = text.replace('://*.', '://a.');
  if (!/^[a-z][a-z\d+.-]*:\/\/[\w.:[\]-]+$/.test(sample) || !URL.canParse(sample)) return false;
  return !/^https?:/.test(sample) || new URL(sample).origin === sample;
}

const origin = z
  .string()
  .max(300)
  .toLowerCase()
  .refine(
    (text) => text === '*' || isOrigin(text),
    'must be * or an origin such as https://shop.example, with no path, final slash or default port',
  );

const cors = z
  // A misspelt key would leave it empty, which removes it.
  .strictObject({
    origins: listOf(origin),
    methods: listOf(z.string().max(64).regex(TOKEN, 'is not the name of a method').toUpperCase()),
    headers: listOf(z.string().max(128).regex(TOKEN, 'is not the name of a header')),
    credentials: z.boolean(),
    max_age: z.int().min(0).max(86_400),
  })
  .partial()
  .superRefine((given, context) => {
    const refuse = (message: string): void =>
      context.addIssue({ code: 'custom', path: ['origins'], message });
    if (Object.keys(given).length > 0 && !given.origins?.length) refuse('is required');
    if (given.credentials && given.origins?.includes('*'))
      refuse('cannot be * with credentials, since any site could then act as your users');
  });

export const policyFields = z
  .object({
    cors,
    rate_limit: z
      .string()
      .refine(
        (text) => text === '' || parseRate(text) !== undefined,
        'must be like 10/second, 100/minute or 1000/hour',
      ),
  })
  .partial();

export const triggerHost = z
  .string()
  .toLowerCase()
  .superRefine((host, context) => {
    const message = host === '' ? undefined : hostProblem(host);
    if (message) context.addIssue({ code: 'custom', message });
  });
