import { z } from 'zod';
import { isId } from '../../common';

// Query parameters that calls and logs share.

export const callId = z.string().refine(isId, 'is not the id of a call');
export const epochSeconds = z.coerce.number().min(0).max(1e11).optional();
export const searchText = z.string().max(1000).optional();
export const logPosition = z.coerce.number().int().min(0).optional();
