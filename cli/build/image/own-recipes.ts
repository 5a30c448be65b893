import { baseLabel, FUNCTION_FOLDER } from '../../../engine';
import { COPY, instruction } from './dockerfile';
import { environmentOf } from '../programs/environment';
import type { OwnPlan } from '../plan';

// The Dockerfiles on hotfn's runtime images. They may change nothing outside /function, because the
// label tells the agent that it can run that folder alone in a spare.

/**
 * The root is read-only at run time, so what is not compiled now is compiled at every start. The
 * bytecode goes by its source's hash, since a copy of the folder need not keep its times. A file
 * that does not compile may never be imported, and is passed over.
 */
const COMPILE_PYTHON = `
import importlib.util, os, py_compile
def is_compiled(source):
    try:
        with open(importlib.util.cache_from_source(source), "rb") as file:
            return file.read(5)[4:] == b"\\x03"
    except OSError:
        return False
for folder, _, names in os.walk("${FUNCTION_FOLDER}"):
    for source in (os.path.join(folder, name) for name in names if name.endswith(".py")):
        try:
            if not is_compiled(source):
                py_compile.compile(source, quiet=2, invalidation_mode=py_compile.PycInvalidationMode.CHECKED_HASH)
        except OSError:
            pass
`;

function addFiles({ runtime }: OwnPlan): string[] {
  const compile = runtime === 'python' ? ['python3', '-I', '-B', '-c', COMPILE_PYTHON] : [];
  return [`${COPY} . ./`, ...instruction('RUN', compile)];
}

export function dependenciesDockerfile(base: string, plan: OwnPlan): string[] {
  return [`FROM ${base}`, ...addFiles(plan)];
}

/**
 * `below` is the runtime image, whose id is `baseId`, or that with the dependencies. What seldom
 * changes comes first, since the classic builder spends a container on each line after a change.
 */
export function ownDockerfile(below: string, plan: OwnPlan, baseId: string): string[] {
  const variables = Object.entries(environmentOf(plan, FUNCTION_FOLDER, '$PATH'));
  return [
    `FROM ${below}`,
    ...(variables.length > 0 ? [`ENV ${variables.map((pair) => pair.join('=')).join(' ')}`] : []),
    ...instruction('ENTRYPOINT', plan.entrypoint),
    ...addFiles(plan),
    ...baseLabel(plan.runtime, baseId),
  ];
}
