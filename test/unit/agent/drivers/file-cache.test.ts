import { existsSync, readdirSync, readFileSync, readlinkSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { pack } from 'tar-stream';
import { FileCache } from '../../../../agent/drivers/docker/spares/file-cache';
import { unpack, Unsuitable } from '../../../../agent/drivers/docker/spares/unpack';
import { tempDir } from '../../../support/processes';

const folder = (name: string) => ({ name, type: 'directory', mode: 0o755 });
const file = (name: string, text = 'text', mode = 0o644) => ({ name, text, mode });

function archiveOf(...entries) {
  const archive = pack();
  for (const { text, ...header } of [folder('function/'), ...entries]) archive.entry(header, text);
  archive.finalize();
  return Readable.from(archive, { objectMode: false });
}

test('files keep their content, time and mode, without setuid', async () => {
  const target = join(tempDir(), 'out');
  const mtime = new Date(1e12);
  const archive = archiveOf(
    folder('function/bin/'),
    { ...file('function/bin/run', '#!', 0o4755), mtime },
    { name: 'function/same', type: 'link', linkname: 'function/bin/run', mode: 0o755 },
    { name: 'function/hosts', type: 'symlink', linkname: '/etc/hosts', mode: 0o777 },
  );
  expect(await unpack(archive, target, 1e6)).toMatchObject({
    folders: ['bin'],
    files: ['bin/run', 'same', 'hosts'],
  });
  const stats = statSync(join(target, 'same'));
  expect([stats.mode & 0o7777, stats.mtimeMs]).toEqual([0o755, 1e12]);
  expect(readlinkSync(join(target, 'hosts'))).toBe('/etc/hosts');
});

test.each([
  ['climbs out', () => [file('function/../escaped')]],
  [
    'writes through a link to a folder',
    (outside) => [link('function/a', outside), file('function/a/escaped')],
  ],
  [
    'writes through a link to a file',
    (outside) => [link('function/a', `${outside}/escaped`), file('function/a')],
  ],
  [
    'turns a link into a folder',
    (outside) => [link('function/a', outside), folder('function/a'), file('function/a/escaped')],
  ],
  [
    'links to a file outside',
    () => [{ name: 'function/a', type: 'link', linkname: 'function/../../b', mode: 0o644 }],
  ],
  ['has a device', () => [{ name: 'function/a', type: 'character-device', mode: 0o644 }]],
  ['has a private file', () => [file('function/key', 'secret', 0o600)]],
  ['is too large', () => [file('function/a', 'a'.repeat(1e6))]],
])('an archive that %s is refused', async (_, entries) => {
  const outside = tempDir();
  await expect(unpack(archiveOf(...entries(outside)), join(outside, 'out'), 1e6)).rejects.toThrow();
  expect(readdirSync(outside)).toEqual(['out']);
});

function link(name: string, linkname: string) {
  return { name, type: 'symlink', linkname, mode: 0o777 };
}

test('an image is read once, lent to several sandboxes, and dropped when no revision has it', async () => {
  const root = join(tempDir(), 'files');
  const cache = new FileCache(root);
  const read = jest.fn((unpackIt) =>
    unpackIt(archiveOf(folder('function/a/'), file('function/a/b'))),
  );
  const [first, second] = [await cache.makeMountPoint(), await cache.makeMountPoint()];
  expect(cache.lend('image', first)).toBeUndefined();
  const lent = [];
  for (const mountPoint of [first, second]) {
    await cache.prepare('image', read, () => {});
    lent.push(cache.lend('image', mountPoint));
    expect(readFileSync(join(mountPoint, 'a/b'), 'utf8')).toBe('text');
  }
  expect([read.mock.calls.length, cache.isReady('image')]).toEqual([1, false]);
  await lent[0]();
  expect([readdirSync(first), cache.isReady('image')]).toEqual([[], true]);

  cache.keepOnly(new Set());
  await cache.prepare(
    'other',
    (unpackIt) => unpackIt(archiveOf()),
    () => {},
  );
  expect([cache.isReady('image'), existsSync(join(second, 'a/b'))]).toEqual([false, true]);
});

test('an unsuitable image is read only once, and leaves nothing', async () => {
  const root = join(tempDir(), 'files');
  const cache = new FileCache(root);
  const read = jest.fn((unpackIt) => unpackIt(archiveOf(file('function/key', '', 0o600))));
  await expect(cache.prepare('image', read, () => {})).rejects.toThrow(Unsuitable);
  await cache.prepare('image', read, () => {});
  expect([read.mock.calls.length, readdirSync(root)]).toEqual([1, []]);
});

test('the least recently used images go when the cache is full', async () => {
  const cache = new FileCache(join(tempDir(), 'files'), 1e6);
  const read = (unpackIt) => unpackIt(archiveOf(file('function/a', 'a'.repeat(220_000))));
  const images = ['a', 'b', 'c', 'd', 'e', 'f'];
  for (const image of images) await cache.prepare(image, read, () => {});
  expect(images.filter((image) => cache.isReady(image))).toEqual(['c', 'd', 'e', 'f']);
});
