import { z } from 'zod';
import {
  type Fn,
  formatSize,
  fieldsOfSpec,
  found,
  HotfnError,
  KB,
  LIMITS,
  SOURCE_APP,
  type SourceRuntime,
} from '../../../common';
import { sourceFnSchema } from '../../../common/schemas';
import { decodeCode } from '../../containers/source-code';
import { deleteFn } from '../../catalog/rules/fns';
import { createSourceFn, updateSourceFn } from '../../catalog/rules/source';
import { defineTask } from '../../offload/tasks';
import { endpoint, type AgentParts } from '../endpoint';
import { pageSize } from '../paging';
import { presentCalls, presentWhole } from '../present-calls';

/** A list leaves out longer code. The single function has it. */
const LISTED_CODE_BYTES = 512 * KB;
/** Room for JSON's escapes. */
const maxBodyBytes = 2 * LIMITS.codeBytes;

const windowQuery = z.object({
  offset: z.coerce.number().int().min(0).catch(0),
  limit: pageSize(20),
});

async function check(runtime: SourceRuntime, code: Buffer): Promise<void> {
  if (code.length > LIMITS.codeBytes) {
    throw new HotfnError('too_large', `code: must be at most ${formatSize(LIMITS.codeBytes)}`);
  }
  await decodeCode(runtime, code);
}

interface Described {
  [field: string]: unknown;
  code: Buffer | undefined;
}

/** With `page`, a list of the functions; without, the only one. */
const encodeFunctions = defineTask(
  __filename,
  function encodeFunctions({ fns, page }: { fns: Described[]; page?: object }) {
    const functions = fns.map((fn) => ({ ...fn, code: fn.code?.toString() }));
    return Buffer.from(JSON.stringify(page ? { functions, ...page } : functions[0]));
  },
);

function encode(fns: Described[], page?: object): Promise<Buffer> {
  const size = fns.reduce((sum, { code }) => sum + (code?.length ?? 0), 0);
  return encodeFunctions({ fns, page }, size);
}

async function present(parts: AgentParts, fn: Fn): Promise<Buffer> {
  return encode([await describe(parts, fn)]);
}

async function describe(
  { view, catalog }: AgentParts,
  fn: Fn,
  maxCodeBytes?: number,
): Promise<Described> {
  const { id, name, description, config, generation, created_at, updated_at } = fn;
  const { source, handler, memory, timeout } = fieldsOfSpec(view.revisionOf(fn).spec);
  return {
    id,
    name,
    description,
    ...source,
    handler,
    code: await catalog.code(id, source?.code_hash ?? '', maxCodeBytes),
    memory_mb: memory,
    timeout_sec: timeout,
    env_vars: config,
    status: 'active',
    version: generation,
    created_at,
    updated_at,
  };
}

export const sourceEndpoints = [
  endpoint({
    method: 'post',
    path: '/api/v1/functions',
    summary: 'Create a function from source code',
    body: sourceFnSchema,
    status: 201,
    maxBodyBytes,
    async handle(context) {
      const { catalog, body } = context;
      await check(body.runtime, body.code.bytes);
      return present(context, (await catalog.change((draft) => createSourceFn(draft, body))).fn);
    },
  }),
  endpoint({
    method: 'get',
    path: '/api/v1/functions',
    summary: 'List the functions made from source code, newest first',
    query: windowQuery,
    async handle(context) {
      const { view, query } = context;
      const all = view.fns
        .within(view.apps.find('', SOURCE_APP)?.id ?? '')
        .filter((fn) => view.revisionOf(fn).spec.kind === 'source')
        .sort((a, b) => (a.id < b.id ? 1 : -1));
      const page = all.slice(query.offset, query.offset + query.limit);
      const functions = await Promise.all(
        page.map((fn) => describe(context, fn, LISTED_CODE_BYTES)),
      );
      return encode(functions, { total: all.length, ...query });
    },
  }),
  endpoint({
    method: 'get',
    path: '/api/v1/functions/{id}',
    summary: 'Get a function by its id or name',
    handle: (context) => present(context, context.view.sourceFn(context.params.id)),
  }),
  endpoint({
    method: 'put',
    path: '/api/v1/functions/{id}',
    summary: 'Update a function; env_vars is replaced whole',
    body: sourceFnSchema.partial(),
    maxBodyBytes,
    async handle(context) {
      const { catalog, view, params, body } = context;
      const before = view.sourceFn(params.id);
      if (body.code)
        await check(
          found(fieldsOfSpec(view.revisionOf(before).spec).source, 'function').runtime,
          body.code.bytes,
        );
      const { fn } = await catalog.change((draft) =>
        updateSourceFn(draft, view.sourceFn(before.id), body),
      );
      return present(context, fn);
    },
  }),
  endpoint({
    method: 'delete',
    path: '/api/v1/functions/{id}',
    summary: 'Delete a function',
    handle: ({ catalog, view, params }) =>
      catalog.change((draft) => deleteFn(draft, view.sourceFn(params.id))),
  }),
  endpoint({
    method: 'get',
    path: '/api/v1/functions/{id}/invocations',
    summary: 'List a function’s calls, newest first',
    query: windowQuery,
    async handle(context) {
      const { view, records, params, query } = context;
      const { id } = view.sourceFn(params.id);
      const list = await records.list([id], query);
      return presentCalls(context, list, 'invocations', {
        total: await records.total(id),
        ...query,
      });
    },
  }),
  endpoint({
    method: 'get',
    path: '/api/v1/invocations/{id}',
    summary: 'Get a call’s record',
    handle: async (context) => presentWhole(context, await context.records.get(context.params.id)),
  }),
];
