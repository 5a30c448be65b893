import { type AnyNode, parseExpressionAt } from 'acorn';
import { type Definition, definitionSchema } from '../definition-schema';
import { lineOf, syntaxFault } from './signature';
import { SourceError } from './source-error';

/** Validates a hand-written definition.json, which holds one definition or an array of them. */
export function parseDefinitionFile(text: string): { definition: Definition; line: number }[] {
  // JSON is JavaScript too, and acorn knows the line of each value.
  let tree: AnyNode;
  let json: unknown;
  try {
    tree = parseExpressionAt(text, 0, { ecmaVersion: 'latest', locations: true });
  } catch (error) {
    throw syntaxFault(error);
  }
  try {
    json = JSON.parse(text);
  } catch (error) {
    const { message } = error as Error;
    const position = Number(/at position (\d+)/.exec(message)?.[1] ?? 0);
    throw new SourceError(text.slice(0, position).split('\n').length, `not JSON: ${message}`);
  }

  return (Array.isArray(json) ? json : [json]).map((value: unknown, index) => {
    const node = Array.isArray(json) ? descend(tree, [index]) : tree;
    const issue = definitionSchema.safeParse(value).error?.issues[0];
    if (!issue) return { definition: value as Definition, line: lineOf(node) };
    const field = issue.path.join('.') || 'the definition';
    throw new SourceError(lineOf(descend(node, issue.path)), `${field}: ${issue.message}`);
  });
}

/** The value at `path`, or the nearest one above it that exists. */
function descend(node: AnyNode, [key, ...rest]: PropertyKey[]): AnyNode {
  let child: AnyNode | null | undefined;
  if (node.type === 'ArrayExpression' && typeof key === 'number') child = node.elements[key];
  for (const property of node.type === 'ObjectExpression' ? node.properties : []) {
    if (property.type !== 'Property' || property.key.type !== 'Literal') continue;
    if (property.key.value === key) child = property.value;
  }
  return child ? descend(child, rest) : node;
}
