import type { Fn, Trigger } from '../api/types';
import { commandsAsWritten } from '../build/plan';
import type { Source } from '../build/source/source';
import { readDefinitions } from '../project/faaslang-service';
import { type FuncFile, functionsOf, needsBuild } from '../project/func-file';
import { agentFields } from '../project/func-schema';

/** The body of `PUT /v2/deploy/apps/{app}/fns/{fn}`. */
export type DeployRequest = Record<string, unknown> & { image?: string };

/** A request before the slow part, so that it can be compared with what the agent has. */
export interface Draft {
  /** For each of the file's functions, all of the request but the image that is to be built. */
  fields: DeployRequest[];
  /** Equal for two drafts whose images would be alike. */
  fingerprint: string;
  /** `deliver` builds the image, and gives its name. */
  complete(deliver: (source: Source) => Promise<string>): Promise<DeployRequest[]>;
}

export interface Release {
  fn: Fn;
  triggers: Trigger[];
  removed_triggers: string[];
}

/** Turns a function's folder into a deploy request. `deploy`, `dev` and `test` all come this way. */
export async function draftRequest(
  fn: FuncFile,
  read: (fn: FuncFile) => Promise<Source>,
): Promise<Draft> {
  await fn.workflowFile?.checkExpressions();
  const source = needsBuild(fn) ? await read(fn) : undefined;
  const isService = source && fn.integration === 'faaslang';
  const definitions = isService ? readDefinitions(fn.dir) : undefined;
  const fields = functionsOf(fn).map((one) => ({
    ...declaredFields(one),
    ...(source?.kind === 'own' ? source.plan.commands?.[one.name] : commandsAsWritten(one)),
    definitions,
  }));
  const built = source?.fingerprint ?? fn.image ?? 'workflow';
  return {
    fields,
    // A process that is taken out changes none of the others, and yet needs a deploy.
    fingerprint: [built, ...(fn.processes ?? []).map(({ name }) => name)].join(' '),
    async complete(deliver) {
      const image = source ? await deliver(source) : fn.image;
      return fields.map((one) => ({ ...one, image }));
    },
  };
}

/** What the agent takes from func.yml itself. */
export function declaredFields(fn: FuncFile): DeployRequest {
  const keys = Object.entries(fn).filter(([key]) => Object.hasOwn(agentFields.shape, key));
  return { ...Object.fromEntries(keys), image: fn.image, triggers: fn.triggers };
}
