import { startAgent } from '../support/agent';
import { eventually } from '../support/http';
import { startPostgres } from '../support/postgres';

test.each([0, 10])(
  'an agent follows a database that is restored, and then changed %i times',
  async (changes) => {
    const postgres = await startPostgres();
    const args = ['--db', postgres.url, '--secrets-key', 'the key of this cluster'];
    const [running, other] = await Promise.all([startAgent({ args }), startAgent({ args })]);
    const fn = await running.fn({ private: true });
    const tokens = `/v2/apps/${fn.app_id}/tokens`;
    const revoked = await running.ok('POST', tokens);
    const backup = await postgres.backUp();
    const lost = await running.ok('POST', tokens);
    for (let n = 0; n < 3; n++) await running.app(`lost${n}`);
    const statusWith = async ({ token }) =>
      (await fn.call({ headers: { Authorization: `Bearer ${token}` } })).status;
    expect([await statusWith(revoked), await statusWith(lost)]).toEqual([200, 200]);

    // While it is stopped, the version may pass the one that it knows.
    running.daemon.child.kill('SIGSTOP');
    try {
      await postgres.restore(backup);
      await eventually(() => other.ok('DELETE', `${tokens}/${revoked.id}`));
      for (let n = 0; n < changes; n++) await other.app(`new${n}`);
    } finally {
      running.daemon.child.kill('SIGCONT');
    }
    await eventually(async () =>
      expect([await statusWith(revoked), await statusWith(lost)]).toEqual([401, 401]),
    );
    expect((await running.ok('GET', '/v2/apps')).items).toHaveLength(1 + changes);
  },
);
