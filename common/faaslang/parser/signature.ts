import { type AnyNode, type Comment, parse, type Pattern, type Program } from 'acorn';
import { SourceError } from './source-error';

export interface Argument {
  name: string;
  line: number;
  /** Undefined for a required parameter. */
  defaultValue: unknown;
}

export interface Signature {
  line: number;
  async: boolean;
  context: boolean;
  /** Without `context` and `callback`. */
  params: Argument[];
  comment: { text: string; line: number } | undefined;
}

/** Reads the function that a file exports, without running the file. */
export function parseSignature(source: string): Signature {
  const comments: Comment[] = [];
  const { statement, fn } = findExport(parseProgram(source, comments));
  if (fn.type !== 'FunctionExpression' && fn.type !== 'ArrowFunctionExpression') {
    throw fault(fn, 'module.exports must be assigned a function, written in place');
  }
  if (fn.generator) throw fault(fn, 'the exported function cannot be a generator');

  const params = fn.params.map(toArgument);
  const takeLast = (name: string): boolean => {
    const last = params.at(-1);
    if (last?.name !== name) return false;
    if (last.defaultValue !== undefined) {
      throw new SourceError(last.line, `"${name}" cannot have a default value`);
    }
    return params.pop() !== undefined;
  };
  if (!fn.async && !takeLast('callback')) {
    throw fault(fn, 'a function that is not async must end with a parameter named "callback"');
  }
  const context = takeLast('context');
  for (const { name, line } of params) {
    if (name === 'context') {
      throw new SourceError(line, '"context" must be the last parameter, before any "callback"');
    }
    if (name === 'callback') {
      throw new SourceError(line, 'an async function cannot have a parameter named "callback"');
    }
  }

  const above = comments.findLast(({ end }) => end <= statement.start);
  const documents =
    above?.type === 'Block' &&
    above.value.startsWith('*') &&
    source.slice(above.end, statement.start).trim() === '';
  const comment = documents ? { text: above.value, line: lineOf(above) } : undefined;
  return { line: lineOf(statement), async: fn.async, context, params, comment };
}

export function lineOf(node: Pick<AnyNode, 'loc'>): number {
  return node.loc?.start.line ?? 1;
}

/** Gives one of acorn's errors our form. */
export function syntaxFault(error: unknown): SourceError {
  const { message, loc } = error as Error & { loc?: { line: number } };
  return new SourceError(loc?.line ?? 1, `SyntaxError: ${message.replace(/ \(\d+:\d+\)$/, '')}`);
}

function fault(node: AnyNode, message: string): SourceError {
  return new SourceError(lineOf(node), message);
}

function parseProgram(source: string, onComment: Comment[]): Program {
  try {
    return parse(source, {
      ecmaVersion: 'latest',
      sourceType: 'commonjs',
      locations: true,
      onComment,
    });
  } catch (error) {
    throw syntaxFault(error);
  }
}

function findExport(program: Program): { statement: AnyNode; fn: AnyNode } {
  const isNamed = (node: AnyNode, name: string): boolean =>
    node.type === 'Identifier' && node.name === name;
  const [first, second] = program.body.flatMap((statement) => {
    if (statement.type !== 'ExpressionStatement') return [];
    const { expression } = statement;
    if (expression.type !== 'AssignmentExpression' || expression.operator !== '=') return [];
    const { left, right: fn } = expression;
    if (left.type !== 'MemberExpression' || left.computed) return [];
    const exported = isNamed(left.object, 'module') && isNamed(left.property, 'exports');
    return exported ? [{ statement, fn }] : [];
  });
  if (!first) throw new SourceError(1, 'the file must assign a function to module.exports');
  if (second) throw fault(second.statement, 'module.exports is assigned more than once');
  return first;
}

function toArgument(pattern: Pattern): Argument {
  const target = pattern.type === 'AssignmentPattern' ? pattern.left : pattern;
  if (target.type !== 'Identifier') {
    throw fault(target, 'a parameter must be a plain name, with no destructuring or "..."');
  }
  const { name } = target;
  const defaultValue = pattern.type === 'AssignmentPattern' ? literal(pattern.right) : undefined;
  return { name, line: lineOf(pattern), defaultValue };

  function literal(node: AnyNode): unknown {
    if (node.type === 'Literal' && !node.regex && !node.bigint && node.value !== Infinity) {
      return node.value;
    }
    if (node.type === 'UnaryExpression' && ['-', '+'].includes(node.operator)) {
      const value = literal(node.argument);
      if (typeof value === 'number') return node.operator === '-' ? 0 - value : value;
    }
    if (node.type === 'TemplateLiteral' && node.expressions.length === 0) {
      return node.quasis[0]?.value.cooked;
    }
    if (node.type === 'ArrayExpression' && !node.elements.includes(null)) {
      return node.elements.map((element) => literal(element as AnyNode));
    }
    if (node.type === 'ObjectExpression') return Object.fromEntries(node.properties.map(entry));
    throw notLiteral(node);
  }

  function entry(node: AnyNode): [string, unknown] {
    if (node.type !== 'Property' || node.computed) throw notLiteral(node);
    const key = node.key.type === 'Identifier' ? node.key.name : String(literal(node.key));
    return [key, literal(node.value)];
  }

  function notLiteral(node: AnyNode): SourceError {
    return fault(node, `the default value of "${name}" must be a literal that JSON can hold`);
  }
}
