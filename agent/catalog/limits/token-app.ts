import { type App, type Grants, HotfnError, isWithin, type Revision } from '../../../common';
import type { View } from '../view';

/** A token's app together with its previews, as the catalog has them before a change. */
export class TokenApp {
  readonly view: View;
  readonly app: App;

  constructor(view: View, appId: string) {
    this.view = view;
    this.app = view.app(appId);
  }

  holds(appId: string | undefined): boolean {
    return isWithin(this.view.apps.get(appId ?? ''), this.app.id);
  }

  granted(what: keyof Grants): string[] {
    return this.app.grants?.[what] ?? [];
  }

  /** Those that match, divided into its own and those of other apps. */
  revisions(matches: (revision: Revision) => boolean): { own: Revision[]; others: Revision[] } {
    const all = [...this.view.revisions.all()].filter(matches);
    const isOwn = ({ fn_id }: Revision): boolean => this.holds(this.view.fns.get(fn_id)?.app_id);
    return { own: all.filter(isOwn), others: all.filter((one) => !isOwn(one)) };
  }

  /** Refuses something that a grant would allow, and names the command that gives it. */
  refuse(problem: string, what: 'image' | 'network' | 'domain', value: string): never {
    const command = `hotfn token allow ${this.app.name} --${what} ${value}`;
    throw new HotfnError('forbidden', `${problem}. The admin can allow it with \`${command}\``);
  }
}
