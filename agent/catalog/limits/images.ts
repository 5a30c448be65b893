import type { ImagePin, Revision } from '../../../common';
import type { TokenApp } from './token-app';

// The engine holds every app's images, and pulls with the agent's credentials. So a token may name
// only the images that are known to be its app's, or public.

/** The images that the agent builds for an app are named with this prefix, and so belong to it. */
export function builtImagePrefix(appId: string): string {
  return `hotfn-builds/${appId.toLowerCase()}/`;
}

/** The id, in lower case, of the app that an agent built an image for. A registry may precede the prefix. */
export function ownerOfBuild(name: string): string | undefined {
  return /(?:^|\/)hotfn-builds\/([^/]+)\//.exec(name)?.[1];
}

/** Docker Hub's own images, such as redis:8. A local build can have such a name too. */
const OFFICIAL_NAME = /^[a-z0-9][\w.-]*(:[\w.-]+)?$/;

const isFolder = (name: string): boolean => name.startsWith('file://');
const repositoryOf = (name: string): string =>
  isFolder(name) ? name : name.replace(/@.*/, '').replace(/:[^/]*$/, '');
const imageOf = ({ spec }: Revision): string => (spec.kind === 'image' ? spec.image : '');

function isGiven(app: TokenApp, name: string): boolean {
  const repository = repositoryOf(name);
  const matches = (pattern: string): boolean =>
    pattern.endsWith('*') ? repository.startsWith(pattern.slice(0, -1)) : repository === pattern;
  return app.granted('images').some(matches);
}

function isBuiltFor(app: TokenApp, name: string): boolean {
  const owner = ownerOfBuild(name);
  return [...app.view.apps.all()].some(({ id }) => id.toLowerCase() === owner && app.holds(id));
}

function usersOf(app: TokenApp, name: string): ReturnType<TokenApp['revisions']> {
  return app.revisions((one) => repositoryOf(imageOf(one)) === repositoryOf(name));
}

function refuse(app: TokenApp, name: string): never {
  const problem = `image: ${name} does not belong to the app ${app.app.name}, so its token may not use it`;
  return app.refuse(problem, 'image', repositoryOf(name));
}

/**
 * Comes before an image is looked up or pulled, so that a token cannot choose where the engine connects.
 * `registry` is the one that the agent pushes its builds to.
 */
export function checkImageName(app: TokenApp, name: string, registry?: string): void {
  const places = registry ? ['', `${registry}/`] : [''];
  const isInPlace = places.some((place) => name.startsWith(`${place}hotfn-builds/`));
  if (isInPlace && isBuiltFor(app, name)) return;
  if (isGiven(app, name) || OFFICIAL_NAME.test(name) || isFolder(name)) return;
  if (usersOf(app, name).own.length === 0) refuse(app, name);
}

/** `pin` is what the name was found to mean. */
export function checkImage(app: TokenApp, name: string, pin: ImagePin | undefined): void {
  const isPublic = OFFICIAL_NAME.test(name) && pin?.digest !== undefined;
  if (isGiven(app, name) || isBuiltFor(app, name) || isPublic) return;
  const { own, others } = usersOf(app, name);
  if (own.some((one) => imageOf(one) === name && one.pin?.id === pin?.id)) return;
  // Any image can be named as sha256:ID, so that is no repository of anyone's.
  const isOwnRepository = own.length > 0 && repositoryOf(name) !== 'sha256';
  // Only the process driver runs folders, and it keeps no function from the machine's files anyway.
  if (others.length > 0 || !(isOwnRepository || isFolder(name))) refuse(app, name);
}
