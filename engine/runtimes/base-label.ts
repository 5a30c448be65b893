import type { RuntimeImage } from './versions';

export const FUNCTION_FOLDER = '/function';

/**
 * As an image's last instruction, it promises that the image is a runtime image with changes only
 * to the function's folder. An agent may then run that folder in a spare. It holds `RUNTIME ID`.
 */
export const BASE_LABEL = 'hotfn.base';

/** The instruction, for the runtimes that have spares. */
export function baseLabel(runtime: RuntimeImage, id: string): string[] {
  return runtime === 'node' || runtime === 'python'
    ? [`LABEL ${BASE_LABEL}="${runtime} ${id}"`]
    : [];
}
