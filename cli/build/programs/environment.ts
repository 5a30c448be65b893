import type { OwnPlan } from '../plan';

/**
 * The variables that a program or a fetch handler starts with, under those of its config. `folder`
 * holds its code, and `path` is the PATH that it would have otherwise.
 */
export function environmentOf(plan: OwnPlan, folder: string, path: string): Record<string, string> {
  if (!plan.isApplication || plan.runtime === 'exec' || plan.runtime === 'static') return {};
  if (plan.runtime === 'node') {
    return { NODE_ENV: 'production', PATH: `${folder}/node_modules/.bin:${path}` };
  }
  // pip installs beside the code, with programs such as uvicorn in bin/.
  return { PYTHONUNBUFFERED: '1', PYTHONPATH: folder, PATH: `${folder}/bin:${path}` };
}
