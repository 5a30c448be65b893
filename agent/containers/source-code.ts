import { HotfnError, type SourceRuntime } from '../../common';
import { defineTask } from '../offload/tasks';

const ELF_MACHINES: Record<string, number> = { x64: 62, arm64: 183 };
/** 32-bit programs that the kernels of those machines usually run. */
const ELF_COMPATIBLE: Record<string, number> = { x64: 3, arm64: 40 };
const WASM_PREAMBLE = Buffer.from('0061736d01000000', 'hex');
const WASM_SECTION = { imports: 2, exports: 7 };
const WASM_EXPORTS = [
  { name: 'alloc', kind: 0, what: 'the function alloc(size)' },
  { name: 'handle', kind: 0, what: 'the function handle(ptr, len)' },
  { name: 'memory', kind: 2, what: 'its memory as "memory"' },
];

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

/** Only their outline is read: nothing is compiled or run. */
export function checkCode(runtime: SourceRuntime, code: string): Buffer {
  if (runtime !== 'go1.24' && runtime !== 'wasm') return Buffer.from(code);
  const bytes = decodeBase64(code);
  if (runtime === 'wasm') checkWasm(bytes);
  else checkExecutable(bytes);
  return bytes;
}

function invalid(problem: string): HotfnError {
  return new HotfnError('invalid', `code ${problem}`);
}

/** Node's decoder skips what it cannot read. Line breaks are allowed, as `base64` writes them. */
function decodeBase64(code: string): Buffer {
  const stop = code.search(/[^A-Za-z0-9+/\r\n]/);
  const digits = stop === -1 ? code : code.slice(0, stop);
  const padding = /^(=?=?)[\r\n]*$/.exec(code.slice(digits.length))?.[1];
  // The line breaks are counted, as removing them takes several times longer.
  let count = digits.length;
  for (const mark of '\r\n') {
    for (let at = digits.indexOf(mark); at !== -1; at = digits.indexOf(mark, at + 1)) count--;
  }
  const complete = padding ? (count + padding.length) % 4 === 0 : count % 4 !== 1;
  if (padding === undefined || !complete) throw invalid('is not valid base64');
  return Buffer.from(digits, 'base64');
}

function checkExecutable(bytes: Buffer): void {
  const isElf = bytes.length >= 64 && bytes.toString('latin1', 0, 4) === '\x7fELF';
  // The ABI is System V or Linux, and the type is a fixed or a position-independent executable.
  if (!isElf || ![0, 3].includes(bytes.readUInt8(7)) || ![2, 3].includes(bytes.readUInt16LE(16))) {
    throw invalid('is not a Linux executable: build it with GOOS=linux and send it as base64');
  }
  const native = ELF_MACHINES[process.arch];
  if (native && ![native, ELF_COMPATIBLE[process.arch]].includes(bytes.readUInt16LE(18))) {
    const arch = process.arch === 'x64' ? 'amd64' : process.arch;
    throw invalid(`is a Linux executable for another processor: build it with GOARCH=${arch}`);
  }
}

function checkWasm(bytes: Buffer): void {
  if (!bytes.subarray(0, 8).equals(WASM_PREAMBLE)) throw invalid('is not a WebAssembly module');
  let at = WASM_PREAMBLE.length;
  const damaged = (): HotfnError => invalid('is a damaged WebAssembly module');
  const leb128 = (): number => {
    for (let value = 0, scale = 1; scale < 2 ** 35 && at < bytes.length; scale *= 128) {
      const byte = bytes[at++] as number;
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
    throw damaged();
  };

  let missing = WASM_EXPORTS;
  while (at < bytes.length) {
    const section = leb128();
    const end = leb128() + at;
    if (end > bytes.length) throw damaged();
    if (section === WASM_SECTION.imports && leb128() > 0) {
      throw invalid('has imports, and none are provided: build it for wasm32-unknown-unknown');
    }
    for (let left = section === WASM_SECTION.exports ? leb128() : 0; left > 0; left--) {
      const length = leb128();
      const start = at;
      at += length;
      const kind = leb128();
      leb128();
      if (at > end) throw damaged();
      if (length !== 5 && length !== 6) continue;
      const name = bytes.toString('latin1', start, start + length);
      missing = missing.filter((wanted) => wanted.name !== name || wanted.kind !== kind);
    }
    at = end;
  }
  if (missing.length > 0) throw invalid(`must export ${missing.map((m) => m.what).join(' and ')}`);
}
