import type { z } from 'zod';
import { appFields, appName } from '../../common/schemas';
import { findFile } from './locate';
import { readShaped, type Shape } from './shapes';
import { YamlFile } from './yaml-file';

const schema = appFields.omit({ shape: true }).extend({ name: appName.optional() });

const SHAPE: Shape = {
  keys: {
    name: 'text',
    config: { map: 'text' },
    annotations: { map: 'data' },
    syslog_url: 'text',
    network: 'text',
    app_network: 'flag',
  } satisfies Record<keyof typeof schema.shape, Shape>,
};

export type AppFile = z.output<typeof schema>;

/** Reads the app.yaml of the first of these folders that has one. */
export function loadApp(dirs: string[], warn: (line: string) => void): AppFile | undefined {
  const path = dirs.map((dir) => findFile(dir, 'app')).find(Boolean);
  return path === undefined ? undefined : readShaped(new YamlFile(path), SHAPE, schema, warn);
}
