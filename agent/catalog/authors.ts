import { isDeepStrictEqual } from 'node:util';
import type { Author, Revision } from '../../common';
import type { Rule } from './catalog';
import type { Draft } from './draft';
import { checkTokenLimits } from './limits/token-limits';
import type { View } from './view';

/**
 * Makes a rule someone's. What it changes is checked against that author's limits, whichever route
 * it came from, and its new revisions are signed. With no author it stays the agent's own.
 */
export function authoredBy<Result>(author: Author | undefined, rule: Rule<Result>): Rule<Result> {
  if (!author) return rule;
  return (draft) => {
    draft.author = author;
    const result = rule(draft);
    if (author.token) checkTokenLimits(draft, author.token.app_id);
    for (const revision of newRevisions(draft)) {
      const git = author.git ?? originOf(draft.view, revision)?.git;
      draft.put('revision', { ...revision, author: author.name, git });
    }
    return result;
  };
}

export function newRevisions({ changes, view }: Draft): Revision[] {
  return changes.flatMap(({ kind, id, doc }) =>
    kind === 'revision' && doc && !view.revisions.get(id) ? doc : [],
  );
}

/**
 * The stored revision whose code a new one runs: the one that it is a copy of, as after a rollback, or
 * else the newest with the same code, as after a change of `memory`.
 */
export function originOf(view: View, revision: Revision): Revision | undefined {
  const newestFirst = view.revisions.within(revision.fn_id).sort((a, b) => b.number - a.number);
  const alike = newestFirst.filter((one) => isDeepStrictEqual(codeOf(one), codeOf(revision)));
  return alike.find(({ spec }) => isDeepStrictEqual(spec, revision.spec)) ?? alike[0];
}

function codeOf({ spec, pin }: Revision): unknown {
  if (spec.kind === 'image') return pin?.id ?? spec.image;
  return spec.kind === 'source' ? spec.source : spec.workflow;
}
