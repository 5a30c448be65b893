// What the FaaSlang ingress and the node runtime say to each other. Both hold this module.

import type { Type } from './types';

/** Marks a reply whose body is the `details.returns` of a ValueError. No function can set it. */
export const VALUE_ERROR_HEADER = 'X-Faaslang';

/** The body of a call, as JSON. Its parameters have been checked. */
export interface Invocation {
  /**
   * The app's id, which callers do not know. The runtime wants it as proof that the ingress wrote
   * this body, since a schedule or another function's outcome arrives without passing through it.
   */
  app: string;
  pathname: string;
  async: boolean;
  background: boolean;
  /** The declared parameters, in the function's order. */
  signature: [name: string, type: Type][];
  /** Declared and undeclared alike. */
  params: Record<string, unknown>;
  /** The parameters whose values are buffers, written in base64. */
  buffers: string[];
  returns: Type;
  /** The function's `context` without its `params`, if it takes one. */
  context: Record<string, unknown> | null;
}
