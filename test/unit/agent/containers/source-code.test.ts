import loadWabt from 'wabt';
import { HotfnError } from '../../../../common/model/errors';
import { checkCode } from '../../../../agent/containers/source-code';
import { damaged, fuzz } from '../../../support/fuzz';

test('a WebAssembly module’s outline', async () => {
  const text = `(module (memory (export "memory") 1)
    (func (export "alloc") (param i32) (result i32) i32.const 0)
    (func (export "handle") (param i32 i32) (result i64) i64.const 0))`;
  const { buffer } = (await loadWabt()).parseWat('f.wat', text).toBinary({});
  await fuzz(damaged(Buffer.from(buffer)), HotfnError, (bytes) =>
    checkCode('wasm', bytes.toString('base64')),
  );
});

test('an executable’s header, and its base64', async () => {
  const header = Buffer.alloc(66);
  header.write('\x7fELF', 'latin1');
  header.writeUInt16LE(2, 16);
  header.writeUInt16LE(process.arch === 'arm64' ? 183 : 62, 18);
  await fuzz(damaged(header.toString('base64')), HotfnError, (text) =>
    checkCode('go1.24', text.toString()),
  );
});
