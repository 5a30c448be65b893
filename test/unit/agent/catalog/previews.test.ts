import { createApp } from '../../../../agent/catalog/rules/apps';
import {
  deletePreviewSecret,
  setPreviewSecret,
  setSecret,
} from '../../../../agent/catalog/rules/credentials';
import { deployApp, deployFn } from '../../../../agent/catalog/rules/deploy';
import { openPreview } from '../../../../agent/catalog/rules/previews';
import { deploySchema } from '../../../../common/schemas';
import { memoryCatalog } from '../../../support/catalog';

function setUp() {
  const catalog = memoryCatalog();
  const { view, app, change } = catalog;
  const open = (branch: string) =>
    change((draft) => openPreview(draft, view.app(app.id), branch, 60));
  const deployTo = (preview, fields = {}) =>
    change((draft) =>
      deployFn(draft, preview, 'web', deploySchema.parse({ image: 'i', ...fields }), { id: '1' }),
    );
  return { ...catalog, open, deployTo };
}

test('any branch gets a safe name, and never another branch’s or another app’s', () => {
  const { change, open } = setUp();
  change((draft) => createApp(draft, 'test-staging', {}));
  const branches = ['Fix/Login', 'fix-login', 'staging', '日本', `café/${'x'.repeat(200)}`];
  expect(branches.map((branch) => open(branch).name.replace(/[0-9a-f]{6}$/, 'HASH'))).toEqual([
    'test-fix-login',
    'test-fix-login-HASH',
    'test-staging-HASH',
    'test-HASH',
    `test-cafe-${'x'.repeat(28)}-HASH`,
  ]);
  expect(open('Fix/Login').name).toBe('test-fix-login');
  expect(() => change((draft) => deployApp(draft, 'test-fix-login', {}, true))).toThrow(
    'is taken by the preview',
  );
});

test('it has the branch in its domains, runs no schedules, and scales to zero', () => {
  const { deploy, open, deployTo } = setUp();
  const http = (name: string, host: string) => ({ name, type: 'http', source: '/', host });
  const triggers = [
    http('a', 'shop.example'),
    http('b', '*.shop.example'),
    { name: 'c', type: 'cron', source: '@daily' },
  ];
  const deployed = deployTo(open('fix'), { triggers, min_instances: 2 });
  expect(deployed.triggers.map(({ host }) => host)).toEqual([
    'fix.shop.example',
    '*.fix.shop.example',
  ]);
  expect(deployed.fn.min_instances).toBe(0);
  deploy('api', { triggers: [{ ...http('a', 'api.shop.example'), source: '/v1' }] });
  expect(() => deployTo(open('api'), { triggers })).toThrow('the app test serves api.shop.example');
});

test('it has only the secrets that are set for previews', () => {
  const { view, app, change, deploy, open, deployTo } = setUp();
  change((draft) => setSecret(draft, app, 'KEY', 'production'));
  const early = open('early');
  expect(() => deployTo(early, { secrets: ['KEY'] })).toThrow('secret set --previews test KEY');
  for (const name of ['KEY', 'OTHER'])
    change((draft) => setPreviewSecret(draft, app, name, 'previews'));
  const fns = [
    deploy('web', { secrets: ['KEY'] }),
    ...[early, open('late')].map((one) => deployTo(one, { secrets: ['KEY'] })),
  ];
  expect(fns.map(({ fn }) => view.target(fn).env.KEY)).toEqual([
    'production',
    'previews',
    'previews',
  ]);
  expect(() => deploy('web', { secrets: ['OTHER'] })).toThrow('has no secret OTHER');
  expect(() => change((draft) => deletePreviewSecret(draft, app, 'KEY', []))).toThrow(
    'test-early/web uses',
  );
  change((draft) => deletePreviewSecret(draft, app, 'OTHER', []));
  expect(view.secrets.within(early.id).map(({ name }) => name)).toEqual(['KEY']);
});
