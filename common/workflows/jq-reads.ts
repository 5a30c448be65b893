import { isObject } from '../faaslang/types';

// jq takes its input as text, so an expression in a map of many items would be handed the whole list
// for each. This finds, erring towards more, the parts of its input and variables that it can read.

/** The members that are read, or `true` for the whole value. */
export type Selection = true | Map<string, Selection>;

export interface Reads {
  input: Selection;
  variables: Map<string, Selection>;
  /** Whether each bracket and quote has its partner. */
  isBalanced: boolean;
}

const TOKEN = /\s+|#.*|[.$@]?[A-Za-z_]\w*|\d+(?:\.\d*)?(?:e[-+]?\d+)?|\/\/=?|[-+*/%|<>=!]=|[^]/iy;
/** The rest of a string, up to its end or to an interpolation. */
const STRING_PART = /(?:[^"\\]|\\[^(])*("|\\\()?/y;
const CLOSERS: Record<string, string> = { '(': ')', '[': ']', '{': '}', '\\(': ')' };
/** After these, an expression may again be given the input of the brackets that it is in. */
const SEPARATORS = /^([,;:]|if|then|elif|else|end|as|try|catch)$/;
/** These do not by themselves read the input. */
const INERT = /^([$\d].*|[-+*/%<>?]|[<>=!]=|\/\/|and|or|true|false|null)$/;
const FIELD = /^\.[A-Za-z_]/;

/** A string is the token `"`, followed by its interpolations as `\(` … `)`. */
export function tokenize(source: string): {
  tokens: string[];
  starts: number[];
  isBalanced: boolean;
} {
  const tokens: string[] = [];
  const starts: number[] = [];
  const open: string[] = [];
  let isBalanced = true;
  for (let at = 0; at < source.length;) {
    TOKEN.lastIndex = at;
    const [token = ''] = TOKEN.exec(source) ?? [];
    at += token.length;
    if (/^[\s#]/.test(token)) continue;
    tokens.push(token);
    starts.push(at - token.length);
    let isInString = token === '"';
    if (Object.hasOwn(CLOSERS, token)) open.push(token);
    else if (')]}'.includes(token)) {
      const opener = open.pop() ?? '';
      isBalanced &&= CLOSERS[opener] === token;
      isInString = opener === '\\(';
    }
    if (!isInString) continue;
    STRING_PART.lastIndex = at;
    const [text = '', ending] = STRING_PART.exec(source) ?? [];
    at += text.length;
    isBalanced &&= ending !== undefined;
    if (ending !== '\\(') continue;
    tokens.push(ending);
    starts.push(at - ending.length);
    open.push(ending);
  }
  return { tokens, starts, isBalanced: isBalanced && open.length === 0 };
}

export function readsOf(source: string): Reads {
  const { tokens, isBalanced } = tokenize(source);
  const fieldsAt = (start: number): string[] => {
    let end = start;
    while (FIELD.test(tokens[end] ?? '')) end++;
    return tokens.slice(start, end).map((field) => field.slice(1));
  };
  const variables = new Map<string, Selection>();
  for (const [at, token] of tokens.entries()) {
    if (!/^\$./.test(token)) continue;
    const name = token.slice(1);
    variables.set(name, including(variables.get(name), fieldsAt(at + 1)));
  }
  return { input: inputRead(tokens, fieldsAt), variables, isBalanced };
}

function inputRead(tokens: string[], fieldsAt: (start: number) => string[]): Selection {
  const count = (word: string): number => tokens.filter((token) => token === word).length;
  // An `if` without an `else` passes its input on. The others bind it in ways not followed here.
  if (count('if') !== count('else') || ['def', 'label', 'reduce', 'foreach'].some(count)) {
    return true;
  }
  let selection: Selection = new Map();
  // `hasInput` says whether `.` may be the whole expression's input at this point.
  let level = { opener: '', hadInput: true, hasInput: true, isBinding: false };
  const outer: (typeof level)[] = [];
  for (const [at, token] of tokens.entries()) {
    const previous = tokens[at - 1] ?? '';
    const isKey = level.opener === '{' && (previous === '{' || previous === ',');
    if (Object.hasOwn(CLOSERS, token)) {
      outer.push(level);
      const { hasInput } = level;
      level = { opener: token, hadInput: hasInput, hasInput, isBinding: false };
    } else if (')]}'.includes(token)) level = outer.pop() ?? level;
    else if (isKey && !token.startsWith('$')) {
      // `{name}` and `{"name"}` read the input.
      if (level.hasInput && (tokens[at + 1] !== ':' || /^(if|else)$/.test(token))) return true;
    } else if (token === '|') {
      if (!level.isBinding) level.hasInput = false;
      level.isBinding = false;
    } else if (SEPARATORS.test(token)) {
      level.hasInput = level.hadInput;
      level.isBinding ||= token === 'as';
    } else if (!level.hasInput || token === '"' || INERT.test(token)) continue;
    else if (!FIELD.test(token)) return true;
    else if (!/^[$.]./.test(previous)) selection = including(selection, fieldsAt(at));
  }
  return selection;
}

function including(selection: Selection = new Map(), [key, ...rest]: string[]): Selection {
  if (selection === true || key === undefined) return true;
  return selection.set(key, including(selection.get(key), rest));
}

/** The value without the members that are not selected. */
export function select(value: unknown, selection: Selection): unknown {
  if (selection === true) return value;
  if (selection.size === 0) return null;
  if (!isObject(value)) return value;
  const present = [...selection].filter(([key]) => Object.hasOwn(value, key));
  return Object.fromEntries(present.map(([key, inner]) => [key, select(value[key], inner)]));
}
