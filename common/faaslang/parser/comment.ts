import { type Type, TYPES } from '../types';
import { SourceError } from './source-error';

export interface Typed {
  type: Type;
  description: string;
}

type Acl = Record<string, boolean | Record<string, boolean>>;

/** What the comment above a function says. */
export interface Doc {
  description: string;
  bg: { mode: string; value: string };
  keys: string[];
  charge: number;
  acl: Acl | null;
  params: (Typed & { name: string; line: number })[];
  returns: Typed;
}

interface Tag {
  name: string;
  line: number;
  /** The rest of the tag's line, and the lines up to the next tag. */
  lines: string[];
}

const TAG_ORDER = ['bg', 'keys', 'charge', 'acl', 'param', 'returns'];

/** `text` is what stands between the delimiters of a documentation comment. */
export function parseComment(text: string, firstLine: number): Doc {
  const description: string[] = [];
  const tags: Tag[] = [];
  const lines = text.replace(/[\r\n]+$/, '').split(/\r?\n/);
  lines.forEach((raw, index) => {
    const line = raw.replace(index === 0 ? /^\*+/ : /^\s*\*/, '').trim();
    const [, name, rest = ''] = /^@(\S*)\s*(.*)$/.exec(line) ?? [];
    if (name !== undefined) tags.push({ name, line: firstLine + index, lines: [rest] });
    else if (index > 0 || line !== '') (tags.at(-1)?.lines ?? description).push(line);
  });

  const doc: Doc = {
    description: description.join(' '),
    bg: { mode: 'info', value: '' },
    keys: [],
    charge: 1,
    acl: null,
    params: [],
    returns: { type: 'any', description: '' },
  };
  tags.forEach((tag, index) => {
    checkOrder(tag, tags[index - 1]);
    apply(doc, tag);
  });
  return doc;
}

function checkOrder({ name, line }: Tag, previous: Tag | undefined): void {
  const order = TAG_ORDER.map((one) => `@${one}`).join(', ');
  if (!TAG_ORDER.includes(name)) throw new SourceError(line, `@${name} is not one of ${order}`);
  if (previous && TAG_ORDER.indexOf(previous.name) > TAG_ORDER.indexOf(name)) {
    throw new SourceError(
      line,
      `@${name} must come before @${previous.name}: the order is ${order}`,
    );
  }
}

function apply(doc: Doc, tag: Tag): void {
  const text = tag.lines.join(' ').trim();
  const [word, rest] = splitWord(text);
  switch (tag.name) {
    case 'bg':
      if (!['info', 'empty', 'params'].includes(word)) {
        throw new SourceError(tag.line, `@bg must be info, empty or params, not "${word}"`);
      }
      doc.bg = { mode: word, value: rest };
      break;
    case 'keys':
      doc.keys = text.split(/\s+/).filter(Boolean);
      break;
    case 'charge':
      if (!/^\d+$/.test(text) || Number(text) > 100) {
        throw new SourceError(tag.line, `@charge must be an integer from 0 to 100, not "${text}"`);
      }
      doc.charge = Number(text);
      break;
    case 'acl':
      doc.acl = parseAcl(tag);
      break;
    case 'param': {
      const { type, description: named } = parseTyped(tag, text);
      const [name, description] = splitWord(named);
      if (!name) throw new SourceError(tag.line, '@param needs a name after its type');
      doc.params.push({ name, type, description, line: tag.line });
      break;
    }
    default:
      doc.returns = parseTyped(tag, text);
  }
}

function splitWord(text: string): [word: string, rest: string] {
  const [, word = '', rest = ''] = /^(\S*)\s*(.*)$/s.exec(text) ?? [];
  return [word, rest];
}

function parseTyped(tag: Tag, text: string): Typed {
  const [, written, description = ''] = /^\{([^}]*)\}\s*(.*)$/s.exec(text) ?? [];
  if (written === undefined) {
    throw new SourceError(tag.line, `@${tag.name} must start with a type, such as {string}`);
  }
  const type = TYPES.find((one) => one === written.trim().toLowerCase());
  if (!type) {
    throw new SourceError(tag.line, `{${written}} is not one of the types ${TYPES.join(', ')}`);
  }
  return { type, description };
}

/** The first line allows everyone (`*`) or no one; each further line is an exception. */
function parseAcl({ line: firstLine, lines }: Tag): Acl {
  if (lines[0] !== '' && lines[0] !== '*') {
    throw new SourceError(firstLine, '@acl is followed by * (allow everyone) or by nothing');
  }
  const everyone = lines[0] === '*';
  const fields = new Map<string, Map<string, boolean>>();
  lines.forEach((text, index) => {
    if (index === 0 || text === '') return;
    const fault = (message: string): Error => new SourceError(firstLine + index, message);
    const [, field, value, verdict] = /^(\w+)\s+(\S+)\s+(allow|deny)$/.exec(text) ?? [];
    if (!field || !value) throw fault('an @acl rule is a field, a value, and allow or deny');
    const rules = fields.get(field) ?? new Map<string, boolean>();
    if (rules.has(value)) throw fault(`@acl has two rules for ${field} ${value}`);
    if ((verdict === 'allow') === everyone)
      throw fault(`${verdict} is this @acl's default already`);
    fields.set(field, rules.set(value, !everyone));
  });
  const rules = [...fields].map(([field, values]) => [field, Object.fromEntries(values)] as const);
  return { '*': everyone, ...Object.fromEntries(rules) };
}
