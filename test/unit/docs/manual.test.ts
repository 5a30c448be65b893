import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join, posix } from 'node:path';
import { ROOT } from '../../support/build-images';
import { anchorsOf, codeBlocks, linksOf, readPage } from '../../support/markdown';

const listing = ['ls-files', '--cached', '--others', '--exclude-standard', '*.md'];
const pages = execFileSync('git', listing, { cwd: ROOT, encoding: 'utf8' }).trim().split('\n');

/** A page's links to files of the repository, each with that file's path from the root. */
const localLinks = (page: string) =>
  linksOf(readPage(page))
    .filter((link) => !URL.canParse(link))
    .map((link) => {
      const [file, anchor] = link.split('#');
      return { link, anchor, path: file ? posix.join(posix.dirname(page), file) : page };
    });

const unlinkedFrom = (page: string, folder: string) => {
  const linked = [page, ...localLinks(page).map(({ path }) => path)];
  return pages.filter((path) => path.startsWith(folder) && !linked.includes(path));
};

test('anchors are made as on GitHub, and code holds neither headings nor links', () => {
  const page =
    "# The app's `run`, [twice](a.md)\n\n```sh\n# no [b](c)\n```\n\n## A\n\n## A\n`[d](e)`";
  expect(anchorsOf(page)).toEqual(['the-apps-run-twice', 'a', 'a-1']);
  expect(linksOf(page)).toEqual(['a.md']);
});

test('every relative link leads to a file, and to a heading if it names one', () => {
  const broken = pages.flatMap((page) =>
    localLinks(page)
      .filter(
        ({ path, anchor }) =>
          !existsSync(join(ROOT, path)) || (anchor && !anchorsOf(readPage(path)).includes(anchor)),
      )
      .map(({ link }) => `${page}: ${link}`),
  );
  expect(pages).toContain('docs/guides/web-app.md');
  expect(broken).toEqual([]);
});

test('the index lists every page, and the README every guide', () => {
  expect(unlinkedFrom('docs/README.md', 'docs/')).toEqual([]);
  expect(unlinkedFrom('README.md', 'docs/guides/')).toEqual([]);
});

// The first of each pair is run by `make test-vm` or by test/manual, which thereby covers the second.
test.each([
  ['production', 'web-app', 'hotfn service install'],
  ['web-app', 'deploying', '--name laptop'],
  ['web-app', 'deploying', 'reverse_proxy'],
  ['web-app', 'deploying', '--name github'],
])('%s.md and %s.md print the same listing for "%s"', (tested, copy, text) => {
  const [original, copied] = [tested, copy].map((name) =>
    codeBlocks(readPage(`docs/guides/${name}.md`)).find(({ code }) => code.includes(text)),
  );
  expect(original).toBeDefined();
  expect(copied).toEqual(original);
});
