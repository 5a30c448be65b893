import { Cron } from 'croner';
import { messageOf } from './errors';

/** Why `source` cannot be an HTTP trigger's, if it cannot. */
export function pathProblem(source: string): string | undefined {
  if (!source.startsWith('/')) return 'must start with /';
  if (/[\p{Cc}?#]/u.test(source)) return 'must not hold ?, # or a control character';
  const segments = source.split('/');
  if (segments.slice(0, -1).includes('*')) return 'may have * only as its last segment';
  const names = segments.filter((segment) => segment.startsWith(':'));
  if (names.some((name) => !/^:[A-Za-z_]\w*$/.test(name))) {
    return 'has a parameter whose name is not made of letters, digits and _';
  }
  return new Set(names).size < names.length ? 'names a parameter twice' : undefined;
}

/** Equal for two sources that match the same paths. */
export function pathShape(source: string): string {
  return source.replace(/\/:[^/]+/g, '/:');
}

/** Returns a function that gives the first tick after a time, if there is one. */
export function parseSchedule(source: string, timezone = 'UTC'): (after: number) => number {
  const cron = new Cron(source, { timezone, mode: '5-or-6-parts' });
  return (after) => cron.nextRun(new Date(after))?.getTime() ?? Infinity;
}

/** Why `source` cannot be a cron trigger's, if it cannot. */
export function scheduleProblem(source: string): string | undefined {
  const fields = source.trim().split(/\s+/).length;
  if (!source.startsWith('@') && fields !== 5 && fields !== 6) {
    return 'must be a cron expression of five or six fields';
  }
  try {
    return parseSchedule(source)(Date.now()) === Infinity ? 'never fires' : undefined;
  } catch (error) {
    return `is not a cron expression: ${messageOf(error).replace(/^CronPattern: /, '')}`;
  }
}

export function isTimezone(name: string): boolean {
  try {
    return Boolean(new Intl.DateTimeFormat('en', { timeZone: name }));
  } catch {
    return false;
  }
}
