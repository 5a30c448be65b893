import { HotfnError } from '../../common';

// The engine has every app's images, and reaches what the agent's machine reaches. So it is never
// given a Dockerfile as it was written, but one in a plain form that it cannot read otherwise than we
// do: one instruction a line, each image by its id, and nothing that makes the engine fetch a URL.

export interface DockerfileRules {
  /** The build's arguments. */
  variables: Record<string, string>;
  /** The engine's, as `linux/amd64`. */
  platform: string;
  /** Gives the id of an image that the build may use, and otherwise throws. */
  pin(image: string): Promise<string>;
  /** An instruction to open each stage with. */
  opening: string;
}

const UNCHANGED =
  /^(CMD|ENTRYPOINT|ENV|EXPOSE|HEALTHCHECK|LABEL|MAINTAINER|SHELL|STOPSIGNAL|USER|VOLUME|WORKDIR)$/;
const IMAGE = /^[a-z0-9](?!.*\/\/)[\w./:@-]{0,400}$/i;
const MAX_INSTRUCTIONS = 500;
const ADVICE = 'Build it yourself, with --local or a registry';

export async function rewriteDockerfile(text: string, rules: DockerfileRules): Promise<string> {
  const rewriter = new Rewriter(rules);
  const lines: string[] = [];
  for (const { line, number } of instructionsOf(text)) {
    try {
      if (lines.length === MAX_INSTRUCTIONS) refuse('there are too many instructions');
      lines.push(await rewriter.rewrite(line));
    } catch (error) {
      if (!(error instanceof HotfnError)) throw error;
      throw new HotfnError(error.code, `Dockerfile:${number}: ${error.message}`);
    }
  }
  return `${lines.join('\n')}\n`;
}

function refuse(problem: string): never {
  throw new HotfnError('invalid', problem);
}

const unsupported = (what: string): never => refuse(`a remote build cannot use ${what}. ${ADVICE}`);

/** Joins continued lines, and drops comments. */
function* instructionsOf(text: string): Iterable<{ line: string; number: number }> {
  if (/^#[ \t]*escape[ \t]*=[ \t]*`/im.test(text)) unsupported('the `escape` directive');
  let open: { line: string; number: number } | undefined;
  for (const [at, whole] of text.split('\n').entries()) {
    const line = whole.trimEnd();
    if (/^\s*(#|$)/.test(line)) continue;
    const continues = line.endsWith('\\');
    open ??= { line: '', number: at + 1 };
    open.line += continues ? line.slice(0, -1) : line;
    if (continues) continue;
    yield open;
    open = undefined;
  }
  if (open) yield open;
}

class Rewriter {
  readonly #rules: DockerfileRules;
  /** The arguments that are declared before the first stage, which FROM may use. */
  readonly #globals = new Map<string, string>();
  /** The name that each stage was written with, if any. */
  readonly #stages: (string | undefined)[] = [];

  constructor(rules: DockerfileRules) {
    this.#rules = rules;
  }

  async rewrite(line: string): Promise<string> {
    const [, word, rest = ''] = /^([A-Za-z]+)[ \t]+(.*)$/s.exec(line.trim()) ?? [];
    if (!word || rest.endsWith('\\')) refuse('this is not an instruction');
    const keyword = word.toUpperCase();
    if (keyword === 'FROM') return this.#from(rest);
    if (keyword === 'COPY' || keyword === 'ADD') return this.#copy(keyword, rest);
    if (keyword === 'RUN') {
      const feature = /^--[a-z]+|<<-?["']?[A-Z_]+["']?$/.exec(rest)?.[0];
      if (feature) unsupported(`RUN ${feature}, which needs BuildKit`);
    } else if (keyword === 'ARG') {
      if (this.#stages.length === 0) this.#declare(rest);
    } else if (!UNCHANGED.test(keyword)) unsupported(`the instruction ${keyword}`);
    return `${keyword} ${rest}`;
  }

  #declare(text: string): void {
    const { variables } = this.#rules;
    for (const [, name = '', value = ''] of text.matchAll(/(\w+)(?:=("[^"]*"|'[^']*'|\S*))?/g)) {
      const given = Object.hasOwn(variables, name) ? variables[name] : undefined;
      this.#globals.set(name, given ?? this.#expand(value));
    }
  }

  /** What is left unexpanded, or is cut short, is then no image's name. */
  #expand(word: string): string {
    const variable = /\$(?:(\w+)|\{(\w+)(?::([-+])([^}$]*))?\})/g;
    const replace = (_all: string, bare?: string, braced = '', sign = '', other = ''): string => {
      const value = (this.#globals.get(bare ?? braced) ?? '').slice(0, 1000);
      return sign === '+' ? value && other : value || other;
    };
    return word.slice(0, 1000).replace(/["']/g, '').replace(variable, replace);
  }

  async #from(text: string): Promise<string> {
    const [, platform, image, name] =
      /^(?:--platform=(\S+)\s+)?(\S+)(?:\s+as\s+(\S+))?$/i.exec(text) ?? [];
    if (!image) refuse('FROM takes an image, and may name its stage with AS');
    const isNative =
      !platform ||
      /^\$\{?(BUILD|TARGET)PLATFORM\}?$/.test(platform) ||
      `${this.#expand(platform)}/`.startsWith(`${this.#rules.platform}/`);
    if (!isNative) unsupported(`the platform ${platform}`);
    const wanted = this.#expand(image);
    const base = wanted === 'scratch' ? wanted : await this.#source(wanted, this.#stages);
    const stage = stageName(this.#stages.push(name?.toLowerCase()) - 1);
    return `FROM ${base} AS ${stage}\n${this.#rules.opening}`;
  }

  async #copy(keyword: 'COPY' | 'ADD', text: string): Promise<string> {
    if (/[^\S \t]|[^\P{Cc}\t]/u.test(text)) refuse(`${keyword} has a control character`);
    const flags: string[] = [];
    let rest = text;
    while (rest.startsWith('-')) {
      const [flag = ''] = rest.split(/[ \t]/, 1);
      rest = rest.slice(flag.length).trimStart();
      if (/^--chown=[\w${}:.-]+$/.test(flag)) flags.push(flag);
      else if (keyword === 'COPY' && flag.startsWith('--from=')) {
        flags.push(`--from=${await this.#copySource(flag.slice('--from='.length))}`);
      } else if (flag !== '--link') unsupported(`${keyword} ${flag}, which needs BuildKit`);
    }
    // A variable, a quote or an escape could make a URL too.
    const isPlain = !/[:$\\']/.test(rest) && (!rest.includes('"') || rest.startsWith('['));
    if (keyword === 'ADD' && !isPlain)
      refuse('in a remote build ADD takes only plain paths. Use COPY, or download with RUN');
    return [keyword, ...flags, rest].join(' ');
  }

  async #copySource(name: string): Promise<string> {
    const earlier = this.#stages.slice(0, -1);
    if (!/^\d+$/.test(name)) return this.#source(name, earlier);
    return Number(name) < earlier.length ? stageName(Number(name)) : refuse(`no stage ${name}`);
  }

  async #source(name: string, stages: (string | undefined)[]): Promise<string> {
    const stage = stages.indexOf(name.toLowerCase());
    if (stage >= 0) return stageName(stage);
    if (!IMAGE.test(name)) refuse(`${JSON.stringify(name)} is not the name of a stage or an image`);
    return this.#rules.pin(name);
  }
}

const stageName = (index: number): string => `hotfn-stage-${index}`;
