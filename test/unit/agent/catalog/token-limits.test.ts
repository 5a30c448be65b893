import { authoredBy } from '../../../../agent/catalog/authors';
import { builtImagePrefix, checkImageName } from '../../../../agent/catalog/limits/images';
import { TokenApp } from '../../../../agent/catalog/limits/token-app';
import { createApp } from '../../../../agent/catalog/rules/apps';
import { deployFn } from '../../../../agent/catalog/rules/deploy';
import { deploySchema } from '../../../../common/schemas';
import { memoryCatalog } from '../../../support/catalog';

const site = (host: string, source = '/') => ({
  triggers: [{ name: 'site', type: 'http', source, host }],
});

function setUp(grants = {}) {
  const { view, app, change, deploy } = memoryCatalog();
  const other = change((draft) => createApp(draft, 'other', {}));
  const rule = (appId: string, name: string, fields: object, pin) => (draft) =>
    deployFn(
      draft,
      view.app(appId),
      name,
      deploySchema.parse({ image: 'ghcr.io/us/shop:1', ...fields }),
      pin,
    );
  change((draft) =>
    draft.put('app', { ...app, grants: { images: [], networks: [], domains: [], ...grants } }),
  );
  deploy('a', { image: 'ghcr.io/us/shop:1', network: 'given-before', ...site('shop.example') });
  deploy('b', { image: 'web:0.0.1' }, { id: 'sha256:own' });
  deploy('c', { image: 'sha256:abc' });
  change(
    rule(
      other.id,
      'a',
      { image: 'ghcr.io/us/bank:1', ...site('bank.example') },
      { id: 'sha256:2' },
    ),
  );
  change(
    rule(other.id, 'b', { image: 'web:0.0.2', ...site('*.tenants.example') }, { id: 'sha256:3' }),
  );
  const author = { name: 'ci', token: { id: 't', app_id: app.id } };
  const asToken = (fields: object, pin: object = { id: 'sha256:new' }, appId = app.id) =>
    change(authoredBy(author, rule(appId, 'new', fields, pin)));
  return { view, app, other, asToken };
}

const pulled = { id: 'sha256:new', digest: 'x@sha256:1' };

test.each([
  ['a new tag of its own repository', 'ghcr.io/us/shop:2', pulled, true],
  ['an official image', 'redis:8', pulled, true],
  ['the build that it already runs', 'web:0.0.1', { id: 'sha256:own' }, true],
  ['another app’s repository', 'ghcr.io/us/bank:2', pulled, false],
  ['a repository that no app uses', 'ghcr.io/us/secret:1', pulled, false],
  ['a local image that looks official', 'tools:1', { id: 'sha256:9' }, false],
  ['a local name that another app builds too', 'web:0.0.3', { id: 'sha256:9' }, false],
  ['an image by its id', 'sha256:2', { id: 'sha256:2' }, false],
])('%s', (_, image, pin, isAllowed) => {
  const attempt = () => setUp().asToken({ image }, pin);
  if (isAllowed) attempt();
  else expect(attempt).toThrow(`image: ${image} does not belong to the app test`);
});

test('an image is allowed by a grant, or because the agent built it for the app', () => {
  const { view, app, other, asToken } = setUp({ images: ['ghcr.io/us/shop-*'] });
  asToken({ image: 'ghcr.io/us/shop-api:1' });
  asToken({ image: `${builtImagePrefix(app.id)}web:1` });
  for (const image of [`${builtImagePrefix(other.id)}web:1`, 'registry.invalid:5000/web'])
    expect(() => checkImageName(new TokenApp(view, app.id), image)).toThrow(
      'token allow test --image',
    );
});

test.each([
  ['new.example', true],
  ['api.shop.example', true],
  ['bank.example', false],
  ['login.bank.example', false],
  ['*.bank.example', false],
  ['acme.tenants.example', false],
])('the domain %s is allowed: %s', (host, isAllowed) => {
  const attempt = () => setUp().asToken(site(host, '/mine'));
  if (isAllowed) attempt();
  else expect(attempt).toThrow('host: another app serves');
  setUp({ domains: [host.replace('*.', '')] }).asToken(site(host, '/mine'));
});

test('networks are those that the app has been given', () => {
  const { asToken } = setUp({ networks: ['granted'] });
  for (const network of ['none', 'isolated', 'given-before', 'granted']) asToken({ network });
  expect(() => asToken({ network: 'bridge' })).toThrow('network: bridge has not been given');
});

test('a rule that reaches into another app is refused, whichever route ran it', () => {
  const { other, asToken } = setUp();
  expect(() => asToken({}, undefined, other.id)).toThrow('can change only the app test');
});
