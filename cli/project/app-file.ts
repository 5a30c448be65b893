import type { z } from 'zod';
import { appFields, appName } from '../../common/schemas';
import { type HasEnvironments, readInEnvironments } from './environments';
import { findFile } from './locate';
import type { Shape } from './shapes';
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

export type AppFile = z.output<typeof schema> & HasEnvironments;

/** Reads the app.yaml of the first of these folders that has one. */
export function loadApp(
  dirs: string[],
  warn: (line: string) => void,
  environments?: string[],
): AppFile | undefined {
  const path = dirs.map((dir) => findFile(dir, 'app')).find(Boolean);
  if (path === undefined) return undefined;
  return readInEnvironments(new YamlFile(path), [SHAPE, schema], warn, environments);
}
