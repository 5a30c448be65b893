import type { z } from 'zod';
import {
  DEFAULT_SPEC,
  fieldsOfSpec,
  type Fn,
  HotfnError,
  SOURCE_APP,
  type SpecFields,
} from '../../../common';
import type { sourceFnSchema } from '../../../common/schemas';
import type { Draft } from '../draft';

import { createApp } from './apps';
import { newFn, type Saved, saveFn } from './fns';

type SourceFields = z.output<typeof sourceFnSchema>;

const DEFAULT_MEMORY = 256;

export function createSourceFn(draft: Draft, fields: SourceFields): Saved {
  const app = draft.view.apps.find('', SOURCE_APP) ?? createApp(draft, SOURCE_APP, {});
  const source = { runtime: fields.runtime, code_hash: '' };
  const spec = { ...DEFAULT_SPEC, memory: DEFAULT_MEMORY, source };
  return save(draft, newFn(draft, app, fields.name), spec, fields);
}

export function updateSourceFn(draft: Draft, fn: Fn, fields: Partial<SourceFields>): Saved {
  const spec = fieldsOfSpec(draft.view.revisionOf(fn).spec);
  if (
    (fields.name ?? fn.name) !== fn.name ||
    (fields.runtime && fields.runtime !== spec.source?.runtime)
  ) {
    throw new HotfnError('invalid', 'the name and the runtime of a function cannot be changed');
  }
  return save(draft, fn, spec, fields);
}

function save(draft: Draft, fn: Fn, spec: SpecFields, fields: Partial<SourceFields>): Saved {
  const { code, handler, description, memory_mb, timeout_sec, env_vars } = fields;
  if (code !== undefined && spec.source) {
    draft.addCode = { fn_id: fn.id, hash: code.hash, code: code.bytes };
    spec = { ...spec, source: { ...spec.source, code_hash: draft.addCode.hash } };
  }
  // Here a zero means the default, and the variables are replaced whole, empty ones included.
  const memory = memory_mb === 0 ? DEFAULT_MEMORY : memory_mb;
  const timeout = timeout_sec === 0 ? DEFAULT_SPEC.timeout : timeout_sec;
  const replaced = { ...fn, config: env_vars ?? fn.config };
  return saveFn(draft, replaced, { handler, description, memory, timeout }, { spec });
}
