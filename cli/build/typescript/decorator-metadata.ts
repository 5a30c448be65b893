import { dirname, resolve } from 'node:path';
import type { CompilerOptions, ParsedCommandLine, Program } from 'typescript';

// esbuild cannot do `emitDecoratorMetadata`, which needs types. TypeScript's own compiler does it
// for the files that have decorators. It is slow to load, so other projects never load it.

type TypeScript = typeof import('typescript');

const DECORATOR = /(^|[\s(,;{])@[\w$]/;
const COMMENT_LINE = /^[ \t]*(\/\/|\/?\*(?!.*\*\/\s*@)).*/gm;

export class DecoratorMetadata {
  readonly #entry: string;
  readonly #tsconfig: string | undefined;
  /** By the path of a tsconfig.json. Undefined where that does not ask for metadata. */
  readonly #programs = new Map<string, Program | undefined>();

  /** Paths are absolute. Without `tsconfig`, each file goes by the nearest tsconfig.json. */
  constructor(entry: string, tsconfig?: string) {
    this.#entry = entry;
    this.#tsconfig = tsconfig;
  }

  /** A TypeScript file as JavaScript with an inline source map, if it needs metadata. */
  async compile(path: string, code: string): Promise<string | undefined> {
    if (!DECORATOR.test(code.replace(COMMENT_LINE, ''))) return undefined;
    const { default: ts } = await import('typescript');
    const program = this.#programFor(ts, path);
    const file = program?.getSourceFile(path);
    // TypeScript would emit a file with a syntax error. Left to esbuild, the error is reported.
    if (!program || !file || program.getSyntacticDiagnostics(file).length > 0) return undefined;
    let output: string | undefined;
    program.emit(file, (_, text) => (output = text));
    return output;
  }

  #programFor(ts: TypeScript, path: string): Program | undefined {
    const tsconfig =
      this.#tsconfig ?? ts.findConfigFile(dirname(path), (one) => ts.sys.fileExists(one));
    if (!tsconfig) return undefined;
    const known = this.#programs.get(tsconfig);
    if (known ? known.getSourceFile(path) : this.#programs.has(tsconfig)) return known;
    const config = readConfig(ts, tsconfig);
    // A file that is reached only through `require` is not in the entry's program.
    const roots = known?.getRootFileNames() ?? [
      this.#entry,
      ...config.fileNames.filter((name) => name.endsWith('.d.ts')),
    ];
    const program = config.options.emitDecoratorMetadata
      ? ts.createProgram([...roots, path], emitOptions(ts, config.options))
      : undefined;
    this.#programs.set(tsconfig, program);
    return program;
  }
}

function readConfig(ts: TypeScript, path: string): ParsedCommandLine {
  const json: unknown = ts.readConfigFile(path, (one) => ts.sys.readFile(one)).config;
  return ts.parseJsonConfigFileContent(json, ts.sys, resolve(dirname(path)), undefined, path);
}

/** Removes the types and applies the decorators, and leaves all else to esbuild. */
function emitOptions(ts: TypeScript, own: CompilerOptions): CompilerOptions {
  const { target = ts.ScriptTarget.ESNext } = own;
  return {
    ...own,
    useDefineForClassFields: own.useDefineForClassFields ?? target >= ts.ScriptTarget.ES2022,
    // TypeScript 6 made `strict` the default, under which `string | null` is recorded as Object.
    strict: own.strict ?? false,
    target: ts.ScriptTarget.ESNext,
    module: ts.ModuleKind.Preserve,
    moduleResolution: ts.ModuleResolutionKind.Bundler,
    jsx: ts.JsxEmit.Preserve,
    inlineSourceMap: true,
    // With no folder for the output, a source map names its file as esbuild expects.
    outDir: undefined,
    outFile: undefined,
    sourceRoot: undefined,
    mapRoot: undefined,
    sourceMap: false,
    noEmit: false,
    noEmitOnError: false,
    noEmitHelpers: false,
    importHelpers: false,
    emitDeclarationOnly: false,
    declaration: false,
    composite: false,
    incremental: false,
    rewriteRelativeImportExtensions: false,
  };
}
