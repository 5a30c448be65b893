import type { SourceRuntime } from '../../model/entities';
import { checkCode } from '../../model/source-code';
import { defineTask } from '../../offload/tasks';

/** The bytes that a host loads, from the code as it was sent. Fails if they cannot be a function. */
export function decodeCode(runtime: SourceRuntime, code: Buffer): Promise<Buffer> {
  return decode({ runtime, code }, code.length);
}

const decode = defineTask(
  __filename,
  function decode({ runtime, code }: { runtime: SourceRuntime; code: Buffer }) {
    return checkCode(runtime, code.toString());
  },
);
