import { z } from 'zod';
import { HotfnError } from '../../common';
import { annotationsSchema } from '../../common/schemas';

/** The further rules for a client that creates something. */
export const creationFields = {
  id: z.literal('', 'is set by the server').optional(),
  annotations: annotationsSchema
    .refine(
      (given) => Object.values(given).every((value) => value !== '' && value !== null),
      'must have no empty value',
    )
    .optional(),
};

/** What a client may send back unchanged when it updates something. */
export const identityFields = {
  id: z.string().optional(),
  name: z.string().optional(),
};

export function checkIdentity(
  stored: { id: string; name: string },
  given: { id?: string; name?: string },
): void {
  if (given.id && given.id !== stored.id) {
    throw new HotfnError('invalid', 'id: differs from the id in the path');
  }
  if (given.name && given.name !== stored.name)
    throw new HotfnError('conflict', 'name: cannot be changed');
}
