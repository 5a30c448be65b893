import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { z } from 'zod';

const manifestSchema = z.object({
  command: z.array(z.string()).min(1),
  env: z.record(z.string(), z.string()).default({}),
  /** For Docker: the id of the runtime image to run it on, and a folder that it may write. */
  base: z.string().optional(),
  shared: z.object({ source: z.string(), target: z.string() }).optional(),
});

export type FolderManifest = z.output<typeof manifestSchema> & { folder: string };

export const isFolderImage = (image: string): boolean => image.startsWith('file://');

/** An image may be a `file://` folder, whose `.hotfn-image.json` says how to run it. */
export async function readFolderManifest(image: string): Promise<FolderManifest> {
  const folder = fileURLToPath(image);
  const text = await readFile(join(folder, '.hotfn-image.json'), 'utf8');
  return { ...manifestSchema.parse(JSON.parse(text)), folder };
}
