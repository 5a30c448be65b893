import { chmodSync } from 'node:fs';
import { join } from 'node:path';
import { output, tempDir } from './processes';

/** A private CA, and the paths of a certificate that it issued to `hotfn` at 127.0.0.1. */
export async function makeCertificates() {
  const cwd = tempDir();
  chmodSync(cwd, 0o755);
  const [ca, caKey, cert, key] = ['ca', 'ca-key', 'cert', 'key'].map((name) =>
    join(cwd, `${name}.pem`),
  );
  const request = 'req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256'.split(' ');
  await output('openssl', [...request, '-subj', '/CN=Test CA', '-keyout', caKey, '-out', ca]);
  await output('openssl', [
    ...request,
    ...['-subj', '/CN=hotfn', '-CA', ca, '-CAkey', caKey, '-keyout', key, '-out', cert],
    ...['-addext', 'subjectAltName=IP:127.0.0.1', '-addext', 'basicConstraints=CA:FALSE'],
  ]);
  return { ca, cert, key };
}
