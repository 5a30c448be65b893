import type { ImagePin, ImageSpec, Revision, Target } from '../../../common';
import { pinRevision } from '../../catalog/rules/fns';
import type { ContainerKind } from '../../containers/container-kind';
import { identityOf, programOf, sandboxSpec } from '../../containers/sandbox-spec';
import type { SandboxSpec } from '../../drivers/driver';
import { MARKER } from '../../telemetry/container-log';
import type { ContainerServices, Kind } from '../kind';

/** A function that runs an image of its own. */
export function imageKind({ catalog, driver, stock, live }: ContainerServices): Kind {
  async function pinNow({ id }: Revision, name: string): Promise<ImagePin> {
    const pin = (await driver.images.find(name)) ?? (await driver.images.pull(name));
    // The call does not wait for the database. If this fails, the next start pins it.
    catalog.change((draft) => pinRevision(draft, id, pin)).catch(() => {});
    return pin;
  }

  function sandboxOf(target: Target, spec: ImageSpec, pin: ImagePin): SandboxSpec {
    const wanted = sandboxSpec(spec, identityOf(target), { name: spec.image, pin }, target.env);
    // Fn's FDKs then print a marker for every call, which is too costly for a quiet function.
    // It comes as a call begins, so it would mislead where calls overlap.
    if ((spec.concurrency ?? 1) === 1 && live.logsOften(target.revision))
      Object.assign(wanted.env, { FN_LOGFRAME_NAME: MARKER, FN_LOGFRAME_HDR: 'Fn-Call-Id' });
    return { ...wanted, ...programOf(target), callsAgent: Boolean(target.fn.service_account) };
  }

  async function describe(target: Target, spec: ImageSpec): Promise<SandboxSpec> {
    const { revision } = target;
    return sandboxOf(target, spec, revision.pin ?? (await pinNow(revision, spec.image)));
  }

  const containers: ContainerKind<ImageSpec> = {
    isCheckedAtDeploy: true,
    describe,
    async start(target, spec, call) {
      const wanted = await describe(target, spec);
      const callEnv = call?.env;
      if (call && wanted.purpose) wanted.purpose.call = { id: call.id, startedAt: Date.now() };
      // If a spare fails by the function's fault, the plain start finds that again and reports it.
      const ignore = (): undefined => undefined;
      const kind = stock.isEnabled
        ? await driver.spareFor?.(wanted, false).catch(ignore)
        : undefined;
      const sandbox = await stock.load(kind, (spare) => spare.use(wanted, callEnv).catch(ignore));
      return live.open(sandbox ?? (await driver.start(wanted, callEnv)), spec, target);
    },
    async prepareSpare(target, spec) {
      const { pin } = target.revision;
      return pin && driver.spareFor?.(sandboxOf(target, spec, pin), true);
    },
  };
  return { containers };
}
