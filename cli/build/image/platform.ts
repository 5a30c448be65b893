import { CliError } from '../../errors';

export interface PlatformOptions {
  /** From `--platform`. */
  platform?: string;
  /** Absent if no agent was reached, or it reports none. */
  agentPlatform?: string;
}

const ALIASES: Partial<Record<string, string>> = { x86_64: 'amd64', aarch64: 'arm64' };

/** Without the variant, so that `linux/arm64/v8` is `linux/arm64`. Docker also takes a bare `arm64`. */
function normalize(platform: string): string {
  const full = platform.includes('/') ? platform : `linux/${platform}`;
  const [os, arch = ''] = full.toLowerCase().split('/');
  return `${os}/${ALIASES[arch] ?? arch}`;
}

/** What `docker build` must be told, if anything, when its engine runs on `builder`. */
export function platformFlags(options: PlatformOptions, builder: string): string[] {
  const platform = options.platform || foreignPlatform(options, builder);
  return platform ? [`--platform=${platform}`] : [];
}

/** Our runtime images are built on the engine, for its own platform, and no registry has others. */
export function requireNativeBase(base: string, options: PlatformOptions, builder: string): void {
  const wanted = foreignPlatform(options, builder);
  if (!wanted) return;
  const cause = options.platform ? '--platform asks for' : 'the agent runs on';
  throw new CliError(
    `${cause} ${wanted}, but the base image ${base} exists only for this engine's ${builder}.\n` +
      `Point DOCKER_HOST at a ${wanted} engine, or write a Dockerfile on a base that has that platform.`,
  );
}

function foreignPlatform(options: PlatformOptions, builder: string): string | undefined {
  const wanted = options.platform || options.agentPlatform;
  return wanted && normalize(wanted) !== normalize(builder) ? wanted : undefined;
}
