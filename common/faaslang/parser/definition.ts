import { NOT_FOUND } from '../definition';
import { type Definition, definitionSchema } from '../definition-schema';
import { type Type, typeOf } from '../types';
import { type Doc, parseComment } from './comment';
import { parseSignature, type Signature } from './signature';
import { SourceError } from './source-error';

/** The definition of the function in `source`. `pathname` starts with `functions/`. */
export function parseDefinition(pathname: string, source: string): Definition {
  const signature = parseSignature(source);
  const doc = parseComment(signature.comment?.text ?? '', signature.comment?.line ?? 1);
  const definition = {
    name: nameOf(pathname),
    format: { language: 'nodejs', async: signature.async },
    description: doc.description,
    bg: doc.bg,
    acl: doc.acl,
    keys: doc.keys,
    charge: doc.charge,
    context: signature.context ? {} : null,
    params: mergeParams(signature, doc),
    returns: { ...doc.returns },
    pathname,
  };

  const issue = definitionSchema.safeParse(definition).error?.issues[0];
  if (!issue) return definition as Definition;
  const [field, index] = issue.path;
  const param = typeof index === 'number' ? signature.params[index] : undefined;
  if (!param) {
    const subject = field === 'params' ? '' : `the function's ${String(field)} is not valid: `;
    throw new SourceError(signature.line, subject + issue.message);
  }
  const type = definition.params[index as number]?.type;
  const problem =
    issue.path[2] === 'defaultValue'
      ? `it is declared {${type}}, but its default value is ${JSON.stringify(param.defaultValue)}`
      : issue.message;
  throw new SourceError(param.line, `parameter "${param.name}": ${problem}`);
}

/** `functions/a/b.js` and `functions/a/b/__main__.js` are both `a/b`. */
export function nameOf(pathname: string): string {
  const parts = pathname.replace(/\.js$/, '').split('/').slice(1);
  const folder = parts.slice(0, -1).join('/');
  if (parts.at(-1) === '__main__') return folder;
  return parts.at(-1) === '__notfound__' ? folder + NOT_FOUND : parts.join('/');
}

function mergeParams({ params, line }: Signature, doc: Doc): Definition['params'] {
  if (doc.params.length > 0 && doc.params.length !== params.length) {
    throw new SourceError(
      doc.params[params.length]?.line ?? line,
      `the comment has ${doc.params.length} @param, but the function has ${params.length} ` +
        'besides "context" and "callback"',
    );
  }
  return params.map(({ name, defaultValue }, index) => {
    const documented = doc.params[index];
    if (documented && documented.name !== name) {
      const message = `@param "${documented.name}" stands where the function has "${name}"`;
      throw new SourceError(documented.line, message);
    }
    return {
      name,
      type: documented?.type ?? (typeOf(defaultValue) as Type),
      ...(defaultValue === undefined ? {} : { defaultValue }),
      description: documented?.description ?? '',
    };
  });
}
