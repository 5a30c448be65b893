import { type Redactor, redactor, type Reply } from '../../common';
import { defineTask, INLINE_BYTES } from '../offload/tasks';

// What is stored is redacted as it is written: a secret that is later rotated can no longer be found.

/** The body with its secrets hidden, or `undefined` if it holds none. */
export async function redactBody(body: Buffer, redact: Redactor): Promise<Buffer | undefined> {
  if (body.length <= INLINE_BYTES) return hideSecrets(body, redact);
  return redactLargeBody({ body, secrets: redact.secrets }, body.length);
}

/** A reply as it may be stored. */
export async function redactReply({ status, body }: Reply, redact: Redactor): Promise<Reply> {
  return { status, headers: [], body: (await redactBody(body, redact)) ?? body };
}

const redactLargeBody = defineTask(
  __filename,
  function redactLargeBody({ body, secrets }: { body: Buffer; secrets: string[] }) {
    return hideSecrets(body, redactor(secrets));
  },
);

function hideSecrets(body: Buffer, redact: Redactor): Buffer | undefined {
  const redacted = redact.bytes(body);
  return redacted === body ? undefined : redacted;
}
