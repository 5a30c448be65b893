import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type Call, dialect, encodeReply, HttpConnection } from '../../fdk/src/internal';

const REQUEST = 'POST /call HTTP/1.1\r\nFn-Call-Id: warm-up\r\nContent-Length: 2\r\n\r\n{}';

/**
 * Serves one call to ourselves on a socket of our own. V8 compiles a function when it first runs,
 * and for a spare this moves those milliseconds to before a caller is waiting.
 */
export async function warmUp(exercise: (call: Call) => unknown): Promise<void> {
  const path = join(tmpdir(), `warm-${process.pid}`);
  const server = createServer(
    (socket) =>
      new HttpConnection(socket, socket, dialect, async (call) => {
        await exercise(call);
        return encodeReply({});
      }),
  );
  try {
    await once(server.listen(path), 'listening');
    const client = connect(path);
    client.write(REQUEST);
    await once(client, 'data');
    client.destroy();
  } catch {
    // Without a writable temporary folder the first call is slower, and no less correct.
  } finally {
    server.close();
    rmSync(path, { force: true });
  }
}
