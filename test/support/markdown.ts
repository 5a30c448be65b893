import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './build-images';

const FENCE = /^```(\w*)\n(.*?)^```$/gms;

/** The text of a Markdown file, by its path in the repository. */
export const readPage = (path: string) => readFileSync(join(ROOT, path), 'utf8');

export const codeBlocks = (markdown: string) =>
  [...markdown.matchAll(FENCE)].map(([, language, code]) => ({ language, code }));

const withoutCodeBlocks = (markdown: string) => markdown.replace(FENCE, '');

/** The targets of a page's links and images. */
export function linksOf(markdown: string): string[] {
  const prose = withoutCodeBlocks(markdown).replace(/`[^`]*`/g, '');
  return [...prose.matchAll(/\]\(([^)\s]+)\)/g)].map(([, target]) => target);
}

/** The anchors that GitHub gives to a page's headings. It numbers those that are repeated. */
export function anchorsOf(markdown: string): string[] {
  const slugs = [...withoutCodeBlocks(markdown).matchAll(/^#+ (.*)$/gm)].map(([, heading]) =>
    heading
      .replace(/\]\([^)]*\)/g, '')
      .replace(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-')
      .toLowerCase(),
  );
  return slugs.map((slug, at) => {
    const earlier = slugs.slice(0, at).filter((other) => other === slug).length;
    return earlier > 0 ? `${slug}-${earlier}` : slug;
  });
}

/** Hands out a page's code blocks in order, so that a test which follows the page can skip none. */
export class Listings {
  readonly unread: ReturnType<typeof codeBlocks>;

  constructor(path: string) {
    this.unread = codeBlocks(readPage(path));
  }

  next(language: string): string {
    const block = this.unread.shift();
    expect(block).toMatchObject({ language });
    return block!.code;
  }
}
