import { createHash } from 'node:crypto';
import { createReadStream, existsSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { join, posix, sep } from 'node:path';

export interface SiteFile {
  /** Its real path, inside the root. */
  path: string;
  size: number;
  etag?: Promise<string>;
}

export type Match =
  | { status: 200; file: SiteFile; isImmutable: boolean }
  | { status: 404; file: SiteFile | undefined }
  /** A folder was asked for without its final slash, which the relative links in its page need. */
  | { status: 301 };

/** A larger file's ETag goes by its size and time, so that its first request need not wait. */
const LARGEST_HASHED = 32 * 1024 * 1024;

/** Frameworks keep only files with a hash in their names in these folders. */
const HASHED_FOLDER = /^\/(_astro|_next\/static|_app\/immutable|_nuxt(?!\/builds\/latest))\//;
/** As webpack, Parcel and Hugo write it: `main.3f2a9c1b.js`. */
const HEX_HASH = /[.-](?=\d*[a-f])(?=[a-f]*\d)[\da-f]{8,64}(\.chunk|\.min)?\.\w+(\.map)?$/;
/** As Vite and esbuild write it: `index-B3xk_9Qa.js`. */
const SHORT_HASH = /-([\w-]{8})\.\w+(\.map)?$/;
/** Such as `Regular2`, `ExtraBig` or `1200x630`. A hash seldom looks so, and is then only revalidated. */
const WORDS = /^([A-Z]?[a-z]{2,}|[\dx_-]+)+$/;

/** Whether a file's name changes with its content. A wrong yes would keep a stale file for a year. */
export function isHashed(path: string): boolean {
  if (path.endsWith('.html')) return false;
  if (HASHED_FOLDER.test(path) || HEX_HASH.test(path)) return true;
  const hash = SHORT_HASH.exec(path)?.[1];
  const isBundled = /\/assets\/[^/]+$|\.(m?js|css)(\.map)?$/.test(path);
  return hash !== undefined && isBundled && /[A-Z]/.test(hash) && !WORDS.test(hash);
}

/**
 * A folder that does not change, listed once. A request is only ever looked up in that list, and
 * never becomes a path, so no spelling of it reaches a dotfile or leaves the folder.
 */
export class Site {
  /** By the decoded path of their URL. */
  readonly #files = new Map<string, SiteFile>();
  readonly #root: string;
  readonly #isSpa: boolean;

  constructor(root: string, isSpa: boolean) {
    this.#root = realpathSync(root);
    this.#isSpa = isSpa;
    this.#addFolder('/', [this.#root]);
  }

  /** `wantsPage`: the client is a browser that is going to this address. */
  find(path: string, wantsPage: boolean): Match {
    const file = path.endsWith('/')
      ? this.#files.get(`${path}index.html`)
      : (this.#files.get(path) ?? this.#files.get(`${path}.html`));
    if (file) return { status: 200, file, isImmutable: this.#files.has(path) && isHashed(path) };
    if (this.#files.has(`${path}/index.html`)) return { status: 301 };
    const index = this.#isSpa && isPage(path, wantsPage) && this.#files.get('/index.html');
    if (index) return { status: 200, file: index, isImmutable: false };
    return { status: 404, file: this.#files.get('/404.html') };
  }

  /** From the content, so that it is the same after a deploy that did not change the file. */
  async etagOf(file: SiteFile): Promise<string | undefined> {
    return file.size > LARGEST_HASHED ? undefined : (file.etag ??= hashFile(file.path));
  }

  /** `folders` are the real paths of the folder and of those above it, to which a link may lead back. */
  #addFolder(url: string, folders: string[]): void {
    const folder = folders.at(-1)!;
    for (const name of readdirSync(folder)) {
      // A link may lead nowhere, or in a circle.
      if (isHidden(url + name) || !existsSync(join(folder, name))) continue;
      const path = realpathSync(join(folder, name));
      if (!path.startsWith(this.#root + sep) || isHidden(path.slice(this.#root.length))) continue;
      const stats = statSync(path);
      const key = (url + name).normalize();
      if (stats.isFile()) this.#files.set(key, { path, size: stats.size });
      else if (stats.isDirectory() && !folders.includes(path)) {
        this.#addFolder(`${key}/`, [...folders, path]);
      }
    }
  }
}

/** `/.well-known` exists to be published. */
const isHidden = (path: string): boolean =>
  path.replace(/^\/\.well-known(?=\/|$)/, '').includes('/.');

const ASSET =
  /\.([cm]?js|css|map|json|wasm|png|jpe?g|gif|svg|webp|avif|ico|woff2?|ttf|txt|xml|pdf)$/i;

/** A route of the app may have a dot in it, as `/users/ada.lovelace` does. */
function isPage(path: string, wantsPage: boolean): boolean {
  if (path.includes('/.')) return false;
  return posix.extname(path) === '' || (wantsPage && !ASSET.test(path));
}

async function hashFile(path: string): Promise<string> {
  const hash = createHash('sha256');
  for await (const chunk of createReadStream(path)) hash.update(chunk as Buffer);
  return `"${hash.digest('base64url').slice(0, 27)}"`;
}
