import type { App, Fn } from '../../common';
import type { AgentEventType } from '../../common/workflows';
import type { View } from '../catalog/view';

/** Something that is wrong now. */
export interface Problem {
  appId: string;
  fn?: Pick<Fn, 'id' | 'name'>;
  /** Tells it from the app's other problems of the same type. It is the same on every agent. */
  key: string;
  text: string;
  /** Further fields for the event's data. */
  data?: object;
}

/** A problem that has been announced. It is stored as JSON, and times are in milliseconds. */
export interface Incident extends Problem {
  id: string;
  type: string;
  startedAt: number;
  /** When an agent last saw the problem. */
  seenAt: number;
}

export interface Look {
  /** The apps that anything takes alerts of, and their functions. */
  apps: App[];
  fns: Fn[];
  now: number;
  isOpen: (appId: string, key: string) => boolean;
}

/** Looks for one type of problem. */
export interface Watcher {
  /** The types of the events for an incident's start and, if it has one, its end. */
  readonly type: AgentEventType;
  readonly endType?: AgentEventType;
  /** An incident can end once no agent has seen its problem for this long. */
  readonly quietMs: number;
  /** It is called every second. */
  look(look: Look): Problem[] | Promise<Problem[]>;
  /** Says that a quiet incident is over, in a sentence. It gives nothing if this agent cannot tell yet. */
  end(incident: Incident): string | undefined;
}

/** A function's problem. `news` goes on from its name. */
export function problemOf(
  view: View,
  { id, name, app_id }: Fn,
  news: string,
  data: object,
): Problem {
  const about = { appId: app_id, fn: { id, name } };
  return { ...about, key: id, text: `${labelOf(view, about)} ${news}`, data };
}

/** As `shop/web`. */
export function labelOf(view: View, { appId, fn }: Pick<Problem, 'appId' | 'fn'>): string {
  return `${view.app(appId).name}/${fn?.name}`;
}

const QUOTED_LENGTH = 300;

/** Puts a function's own words in a code span, where a chat server takes none of them for a mention or a link. */
export function quote(text: string): string {
  return `\`${text
    .replace(/[\s`\p{Cc}]+/gu, ' ')
    .slice(0, QUOTED_LENGTH)
    .trim()}\``;
}
