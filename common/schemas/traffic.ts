import { z } from 'zod';

export const sharesSchema = z
  .array(z.object({ revision: z.int().positive(), weight: z.int().min(0).max(100) }))
  .max(100)
  .superRefine((shares, context) => {
    const refuse = (message: string): void => context.addIssue({ code: 'custom', message });
    const total = shares.reduce((sum, { weight }) => sum + weight, 0);
    if (total !== 100) refuse(`the weights must add up to 100, not ${total}`);
    if (new Set(shares.map(({ revision }) => revision)).size < shares.length)
      refuse('names a revision twice');
  });

export const canarySchema = z.object({
  weight: z.int().min(1).max(99),
  interval: z.int().min(1).max(86_400).optional(),
  min_calls: z.int().min(10).max(1_000_000).default(100),
});

export type CanaryFields = z.output<typeof canarySchema>;
