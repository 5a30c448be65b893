import { z } from 'zod';
import { hostProblem } from '../http/domains';
import { LIMITS } from '../model/limits';
import { SCOPES } from '../model/tokens';
import { network } from './containers';

const TEN_YEARS = 3650 * 86_400;

export const tokenFields = z.object({
  name: z.string().max(LIMITS.nameLength).default(''),
  scopes: z.array(z.enum(SCOPES)).min(1).optional(),
  /** In seconds. */
  expires_in: z.int().min(1).max(TEN_YEARS, 'must be at most ten years').optional(),
});

export type TokenFields = z.output<typeof tokenFields>;

const listOf = (item: z.ZodType<string>) => z.array(item).max(100).default([]);

const repository = z
  .string()
  .max(LIMITS.nameLength)
  .regex(
    /^(?!.*:[^/]*$)[\w.:/-]+\*?$/,
    'must be a repository with no tag, such as ghcr.io/you/web or ghcr.io/you/shop-*',
  );

const domain = z
  .string()
  .toLowerCase()
  .refine(
    (name) => !name.startsWith('*') && !hostProblem(name),
    'must be a domain, such as shop.example. It covers the names below it too',
  );

export const grantsSchema = z.object({
  images: listOf(repository),
  networks: listOf(network.min(1, 'must not be empty')),
  domains: listOf(domain),
});
