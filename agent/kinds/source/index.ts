import {
  DEFAULT_SPEC,
  found,
  HotfnError,
  type SourceRuntime,
  type SourceSpec,
} from '../../../common';
import type { RuntimeName } from '../../../engine';
import type { Container } from '../../containers/container';
import type { ContainerKind } from '../../containers/container-kind';
import { loadCode } from '../../containers/load-code';
import { identityOf } from '../../containers/sandbox-spec';
import { decodeCode } from '../../containers/source-code';
import type { SpareKind } from '../../pool/workload';
import type { ContainerServices, Kind } from '../kind';

const HOSTS: Record<SourceRuntime, RuntimeName> = {
  // Unversioned, so that it also runs offline on a machine whose only Python is another.
  'python3.11': 'python',
  'python3.12': 'python3.12',
  'python3.13': 'python3.13',
  nodejs20: 'node20',
  nodejs22: 'node22',
  nodejs24: 'node24',
  'go1.24': 'exec',
  wasm: 'wasm',
};

/** With a source function's default memory, so that most spares need no resizing. */
const SPARE = { ...DEFAULT_SPEC, memory: 256, init_timeout: 30 };
const SPARE_IDLE_MB = 18;

/** A function whose code the agent stores, and loads into a blank runtime. */
export function sourceKind({ catalog, stock, runtimes }: ContainerServices): Kind {
  function sharedSpare({ source }: SourceSpec): SpareKind<Container> {
    const runtime = HOSTS[source.runtime];
    const key = `spare-${runtime}`;
    const start = () => runtimes.startBlank(runtime, { name: key, owner: key }, SPARE);
    return { key, idleMb: SPARE_IDLE_MB, start };
  }

  const containers: ContainerKind<SourceSpec> = {
    isCheckedAtDeploy: true,
    sharedSpare,
    async start(target, spec) {
      const { runtime, code_hash } = spec.source;
      const stored = found(await catalog.code(target.fn.id, code_hash), 'Code');
      const code = await decodeCode(runtime, stored);
      const identity = identityOf(target);
      // These cannot be changed once a container has started.
      const fits =
        spec.tmpfs_size === SPARE.tmpfs_size &&
        !spec.user &&
        !spec.writable &&
        !identity.network &&
        !identity.appNetwork;
      const loaded = await stock.load(fits ? sharedSpare(spec) : undefined, async (spare) => {
        spare.log.target = target;
        try {
          // First, since the code may need all of its memory as it loads.
          if (spec.memory !== SPARE.memory || spec.cpus) await spare.sandbox.resize(spec);
          await loadCode(spare, spec, target.env, code);
          spare.sandbox.assign?.(identity);
          return spare;
        } catch (error) {
          // A spare that died unnoticed, or cannot be resized, is no fault of the function's.
          if (error instanceof HotfnError && !error.details.unsent) throw error;
          return undefined;
        }
      });
      return loaded ?? runtimes.start(HOSTS[runtime], target, spec, code);
    },
  };
  return { containers };
}
