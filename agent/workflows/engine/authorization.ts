import { isObject } from '../../../common';
import {
  type HttpArguments,
  reusable,
  type TaskNode,
  type Workflow,
} from '../../../common/workflows';
import { Fault } from './fault';

/** The two parts of an `Authorization` header. Expressions see them as `$authorization`. */
export interface Authorization {
  scheme: 'Basic' | 'Bearer';
  parameter: string;
}

interface Sources {
  secret(name: string): unknown;
  fill(template: unknown): Promise<unknown>;
}

/** Resolves a task's authentication, if it has one. */
export async function authorizationOf(
  { use }: Workflow,
  node: TaskNode,
  sources: Sources,
): Promise<Authorization | undefined> {
  if (node.kind !== 'call' || node.task.call !== 'http' || reusable(use?.functions, 'http')) {
    return undefined;
  }
  const { endpoint } = node.task.with as HttpArguments;
  const given = typeof endpoint === 'string' ? undefined : endpoint.authentication;
  if (!given) return undefined;

  const { basic, bearer } = reusable(use?.authentications, given.use ?? '') ?? given;
  const written = basic ?? bearer ?? {};
  const found =
    'use' in written ? sources.secret(written.use as string) : await sources.fill(written);
  const part = (key: string): string => {
    const value = isObject(found) ? found[key] : undefined;
    if (value === undefined || value === null) {
      throw Fault.of('configuration', `the authentication has no ${key}`);
    }
    return typeof value === 'string' ? value : JSON.stringify(value);
  };
  if (bearer) {
    return { scheme: 'Bearer', parameter: typeof found === 'string' ? found : part('token') };
  }
  const pair = typeof found === 'string' ? found : `${part('username')}:${part('password')}`;
  return { scheme: 'Basic', parameter: Buffer.from(pair).toString('base64') };
}
