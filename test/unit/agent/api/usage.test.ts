import { addUsage, type Usage } from '../../../../agent/api/usage';

const agent = (functions: Usage['functions']): Usage => ({
  ...{ agents: 1, capacity_mb: 1000, used_mb: 100, containers: 3, spares: 1 },
  functions,
});

test('two agents’ figures add up, with the worse health and the later failure', () => {
  const failure = (time: string) => ({ time, reason: time });
  const a = agent({
    web: { containers: 1, health: { state: 'failing', last_failure: failure('1') } },
    only: { containers: 1 },
  });
  const b = agent({
    web: { containers: 2, health: { state: 'healthy', last_failure: failure('2') } },
  });
  const total = {
    ...{ agents: 2, capacity_mb: 2000, used_mb: 200, containers: 6, spares: 2 },
    functions: {
      web: { containers: 3, health: { state: 'failing', last_failure: failure('2') } },
      only: { containers: 1 },
    },
  };
  expect([addUsage(a, b), addUsage(b, a)]).toEqual([total, total]);
});
