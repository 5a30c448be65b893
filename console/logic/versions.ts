import type { Revision } from '../data/types';

/** A remote build adds the start of the image's id to the tag. */
const tagOf = ({ image }: Revision): string | undefined =>
  /:([\w.-]+?)(?:-[0-9a-f]{12})?$/.exec(image ?? '')?.[1];

/**
 * The `version` that a revision was deployed with, if that can be told. The agent stores only the version
 * of the last deploy, but an image that a deploy builds has its version as its tag.
 */
export function versionOf(
  revision: Revision,
  all: Revision[],
  lastDeployed: string | undefined,
): string | undefined {
  if (all.length === 1) return lastDeployed;
  const areTagged = lastDeployed !== undefined && all.some((one) => tagOf(one) === lastDeployed);
  return areTagged ? tagOf(revision) : undefined;
}
