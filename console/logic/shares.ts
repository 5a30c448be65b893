import type { Share } from '../../common/model/traffic';

/** The split that has been typed, without the revisions that get nothing, or why the agent would refuse it. */
export function readShares(
  typed: { revision: number; text: string }[],
): { traffic: Share[]; problem?: undefined } | { traffic?: undefined; problem: string } {
  const shares = typed.map(({ revision, text }) => ({ revision, weight: Number(text) }));
  const wrong = shares.find(
    ({ weight }) => !Number.isInteger(weight) || weight < 0 || weight > 100,
  );
  if (wrong) {
    return {
      problem: `The share of revision ${wrong.revision} must be a whole number from 0 to 100`,
    };
  }
  const total = shares.reduce((sum, { weight }) => sum + weight, 0);
  if (total !== 100) return { problem: `The shares add up to ${total}%, not 100%` };
  return { traffic: shares.filter(({ weight }) => weight > 0) };
}
