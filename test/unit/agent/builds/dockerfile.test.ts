import { rewriteDockerfile } from '../../../../agent/builds/dockerfile';

const rewrite = (text: string, variables = {}) =>
  rewriteDockerfile(text, {
    variables,
    platform: 'linux/amd64',
    pin: async (image) => `<${image}>`,
    opening: 'LABEL ours=1',
  });

test('every image is pinned, however it is named', async () => {
  const text = [
    '# syntax=docker/dockerfile:1',
    'ARG VERSION=20 KIND="slim"',
    'from --platform=$BUILDPLATFORM node:${VERSION}-${KIND}${NONE:+-x} as Build',
    'RUN a \\\r',
    '  # a comment',
    '  && b',
    'FROM scratch',
    'COPY --link --chown=1:1 --from=build /a /a',
    'COPY --from=0 /b /b',
    'COPY --fr\\',
    'om=busybox /c /c',
    'FROM build',
    'ADD ["a b.tar", "/d"]',
  ];
  expect((await rewrite(text.join('\n'), { VERSION: '22' })).split('\n')).toEqual([
    'ARG VERSION=20 KIND="slim"',
    ...['FROM <node:22-slim> AS hotfn-stage-0', 'LABEL ours=1', 'RUN a   && b'],
    ...['FROM scratch AS hotfn-stage-1', 'LABEL ours=1'],
    'COPY --chown=1:1 --from=hotfn-stage-0 /a /a',
    'COPY --from=hotfn-stage-0 /b /b',
    'COPY --from=<busybox> /c /c',
    ...['FROM hotfn-stage-0 AS hotfn-stage-2', 'LABEL ours=1', 'ADD ["a b.tar", "/d"]', ''],
  ]);
});

test.each([
  ['ADD https://files.invalid/a /a', 'only plain paths'],
  ['ADD $SOURCE /a', 'only plain paths'],
  ['ONBUILD COPY --from=other / /', 'the instruction ONBUILD'],
  ['RUN --mount=type=bind,from=other x', 'needs BuildKit'],
  ['RUN <<EOF', 'needs BuildKit'],
  ['COPY --chmod=755 a b', 'needs BuildKit'],
  ['COPY --"from"=other a b', 'cannot use COPY'],
  ['COPY --from=$IMAGE a b', 'not the name of a stage or an image'],
  ['COPY --chown=1\v--from=other a b', 'control character'],
  ['COPY --from=0 a b', 'no stage 0'],
  ['FROM --platform=linux/arm64 node', 'the platform linux/arm64'],
  ['FROM file:///srv/code', 'not the name'],
  ['nonsense', 'not an instruction'],
])('%j is refused', async (line, cause) => {
  await expect(rewrite(`FROM node\n${line}`)).rejects.toThrow(RegExp(`^Dockerfile:2: .*${cause}`));
});
