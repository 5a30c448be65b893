export const KB = 1024;
export const MB = 1024 * KB;

/** The fixed limits. docs/reference/limits.md lists them, beside those that are settings. */
export const LIMITS = {
  nameLength: 255,
  sourceLength: 2048,
  annotationKeys: 100,
  annotationKeyBytes: 128,
  annotationValueBytes: 512,
  /** One config value, secret or header in an environment. Linux refuses 128 KB. */
  variableBytes: 100 * KB,
  /** The config of one app or function. */
  configBytes: 512 * KB,
  secretsPerApp: 1000,
  tokensPerApp: 1000,
  previewsPerApp: 100,
  webhooksPerApp: 10,
  /** The newest entries of an app's history that are kept. */
  historyEntries: 10_000,
  tagsPerFunction: 100,
  triggersPerFunction: 1000,
  /** Revisions kept for a function, besides those that have a tag. */
  revisions: 20,
  codeBytes: 64 * MB,
  managementBodyBytes: 8 * MB,
  jsonDepth: 256,
  /** The objects, arrays, keys and strings in one message, and its values of any kind. */
  jsonItems: 4_000_000,
  jsonValues: 16_000_000,

  connections: 20_000,
  requestHeadBytes: 64 * KB,
  /** A body that has to be held whole: the json and default formats, and /api/v1. */
  bufferedBodyBytes: 64 * MB,
  /** All the request bodies held at one time. */
  bufferedTotalBytes: 512 * MB,
  /** All the replies that are being held at one time. */
  heldRepliesBytes: 1024 * MB,
  /** A request or a reply up to this size is not counted towards either. */
  smallBodyBytes: 64 * KB,
  eventBytes: 3.5 * MB,
  /** A request to a function with `integration: aws`, and a result that it does not stream. Both are Lambda's. */
  lambdaBytes: 6 * MB,
  lambdaReplyBytes: 6 * MB + 100,
  faaslangBodyBytes: 128 * MB,
  /** The parameters of one FaaSlang request, declared or not. */
  faaslangParams: 10_000,
  /** How long a client may send nothing while its headers or a held body are awaited. */
  clientSilenceMs: 60_000,
  /** A held body that falls that long behind this rate is cut off. */
  clientBytesPerSecond: 16 * KB,

  waitingPerFunction: 2048,
  waitingTotal: 16_384,
  waitMs: 60_000,
  pullMs: 600_000,
  pids: 512,
  concurrency: 1000,
  writableFolders: 16,
  volumesPerFunction: 16,
  volumesPerApp: 100,
  processes: 16,
  workerInstances: 100,
  stopSeconds: 3600,
  /** The longest that a job, a release command or a streamed response may take. */
  longestRunSeconds: 86_400,
  socketFolderBytes: 1 * MB,
  socketFolderEntries: 64,
  /** The files that are kept for spares. One function's may take a quarter. */
  fileCacheBytes: 2048 * MB,

  /** The input, and the result, of an asynchronous call. */
  queuedBodyBytes: 32 * MB,
  queuedTotalBytes: 4096 * MB,
  /** What a function may queue however full the others' queues are. */
  queuedFloorBytes: 8 * MB,
  retries: 20,
  /** The links of a chain, and the calls that functions make of each other, one inside another. */
  chainDepth: 32,
  delaySeconds: 30 * 86_400,
  idempotencyMs: 86_400_000,

  /** One container's connections to the agent. */
  agentConnections: 2048,
  /** The inputs and results kept for finished calls. */
  payloadTotalBytes: 2048 * MB,

  statisticsMinutes: 24 * 60,

  /** The least that the engine keeps of a worker's or a job's output while no agent reads it. */
  keptOutputBytes: 4 * MB,
  /** Of a failed container's last output, the lines that are kept in a record or a status. */
  keptFailureLines: 20,
  logLineBytes: 16 * KB,
  logBurstBytes: 2 * MB,
  logBytesPerSecond: 256 * KB,
  logLinesPerFunction: 100_000,
  logLinesPerRead: 5000,
  /** Records, and bytes of log, that wait in memory while the database is slow or unavailable. */
  unwrittenRecords: 100_000,
  unwrittenBytes: 128 * MB,
};

/** A function may take half of what the others leave of a limit, so none can lock them out. */
export function fairShare(limit: number, usedByAll: number, own: number): number {
  return (limit - usedByAll + own) / 2;
}

export function formatSize(bytes: number): string {
  if (bytes >= MB) return `${+(bytes / MB).toFixed(1)} MB`;
  return bytes >= KB ? `${+(bytes / KB).toFixed(1)} KB` : `${bytes} bytes`;
}
