import { parse, type Tags } from 'yaml';
import { messageOf } from '../../../common';
import { CliError } from '../../errors';
import { readTextFile } from '../../project/text-file';
import { type Fields, fieldsOf, plainText, type Resolver } from './project';

const FUNCTIONS =
  'Ref Condition And Base64 Cidr Equals FindInMap GetAZs GetAtt If ImportValue Join Length Not Or Select Split Sub ToJsonString Transform';

/** Reads `!Ref x` as `{ Ref: x }`, and `!Sub x` as `{ 'Fn::Sub': x }`, which is their long form. */
const SHORT_FORMS: Tags = FUNCTIONS.split(' ').flatMap((name): Tags => {
  const tag = `!${name}`;
  const key = name === 'Ref' || name === 'Condition' ? name : `Fn::${name}`;
  return [
    { tag, resolve: (text: string) => ({ [key]: text }) },
    ...(['seq', 'map'] as const).map((collection) => ({
      tag,
      collection,
      resolve: (node: { toJSON(): unknown }) => ({ [key]: node.toJSON() }),
    })),
  ];
});

/** Reads YAML or JSON that may hold CloudFormation's functions. */
export function readTemplate(path: string): Fields {
  const options = { customTags: SHORT_FORMS, merge: true, logLevel: 'error' } as const;
  try {
    return fieldsOf(parse(readTextFile(path).text, options));
  } catch (error) {
    throw new CliError(`cannot read ${path}: ${messageOf(error)}`);
  }
}

/** Resolves plain values, and `Ref` and `Sub` of parameters that have a default and are no secret. */
export function parameterResolver(parameters: Fields): Resolver {
  const defaultOf = (name: string): string | undefined => {
    const { Default, NoEcho, Type } = fieldsOf(parameters[name]);
    const isElsewhere = plainText(NoEcho) === 'true' || plainText(Type)?.startsWith('AWS::SSM');
    return isElsewhere ? undefined : plainText(Default);
  };
  return (value) => {
    const { Ref: name, 'Fn::Sub': pattern } = fieldsOf(value);
    let text = typeof name === 'string' ? defaultOf(name) : plainText(value);
    if (typeof pattern === 'string') {
      text = pattern.replace(/\$\{([^}]*)\}/g, (whole, one: string) => defaultOf(one) ?? whole);
      if (text.includes('${')) return undefined;
    }
    return text?.includes('{{resolve:') ? undefined : text;
  };
}
