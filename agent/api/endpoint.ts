import type { Request, Response } from 'express';
import type { z } from 'zod';
import type { Candidates } from '../containers/candidates';
import type { Commands } from '../containers/commands';
import type { Health } from '../containers/health';
import type { Releases } from '../releases/releases';
import type { Supervisor } from '../supervisor/supervisor';
import type { Placement } from '../volumes/placement';
import type { Volumes } from '../volumes/volumes';
import type { Author } from '../../common';
import type { Alerts } from '../alerts/alerts';
import type { Builds } from '../builds/builds';
import type { Previews } from '../previews/previews';
import type { Container } from '../containers/container';
import type { Launcher } from '../containers/launcher';
import type { Runtimes } from '../containers/runtimes';
import type { FunctionLogs } from '../telemetry/function-logs';
import type { Metrics } from '../telemetry/metrics';
import type { CallStatistics } from '../telemetry/statistics';
import type { Schedules } from '../queue/schedules';
import type { Backlogs } from '../queue/backlogs';
import type { Queue } from '../queue/queue';
import type { Records } from '../calls/records';
import type { View } from '../catalog/view';
import type { Driver } from '../drivers/driver';
import type { Access as CallAccess } from '../ingress/access';
import type { TrustedProxies } from '../ingress/trusted-proxies';
import type { Pool } from '../pool/pool';
import type { Clock } from '../system/clock';
import type { History } from '../history/history';
import type { Access } from './access';
import type { ManagedCatalog } from './authors';
import type { Principal } from './principal';
import type { ManagedKinds } from './kinds';
import type { Readiness } from './readiness';
import type { ClusterUsage } from './usage';
import type { Canaries } from '../canaries/canaries';

/** The parts of the agent that management works with. */
export interface AgentParts {
  catalog: ManagedCatalog;
  view: View;
  driver: Driver;
  pool: Pool<Container>;
  launcher: Launcher;
  runtimes: Runtimes;
  releases: Releases;
  candidates: Candidates;
  commands: Commands;
  health: Health;
  supervisor: Supervisor;
  volumes: Volumes;
  placement: Placement;
  queue: Queue;
  backlogs: Backlogs;
  schedules: Schedules;
  kinds: ManagedKinds;
  clock: Clock;
  records: Records;
  statistics: CallStatistics;
  canaries: Canaries;
  history: History;
  alerts: Alerts;
  previews: Previews;
  builds: Builds;
  logs: FunctionLogs;
  metrics: Metrics;
  access: CallAccess;
  proxies: TrustedProxies;
  readiness: Readiness;
  usage: ClusterUsage;
  restart: () => Promise<object>;
}

type ParamsOf<Path> = Path extends `${string}{${infer Name}}${infer Rest}`
  ? Name | ParamsOf<Rest>
  : never;

export interface Context<Path = string, Body = unknown, Query = unknown> extends AgentParts {
  params: Record<ParamsOf<Path>, string>;
  body: Body;
  query: Query;
  principal: Principal;
  /** `catalog` applies it to each rule. Apply it with `authoredBy` to a rule that goes another way. */
  author: Author;
  /** What precedes the path in the URL that the client used. */
  origin: string;
  req: Request;
  res: Response;
}

/** One route, described once for Express and for the OpenAPI document. */
export interface Endpoint<Path = string, Body = unknown, Query = unknown> {
  method: 'get' | 'post' | 'put' | 'delete';
  /** With parameters as `{name}`. */
  path: Path;
  summary: string;
  body?: z.ZodType<Body>;
  query?: z.ZodType<Query>;
  /** The status of success: 200, or for a DELETE 204. */
  status?: number;
  /** Without it, only the admin may use the endpoint. */
  access?: Access<NoInfer<Context<Path, Body, Query>>>;
  maxBodyBytes?: number;
  /** Returns the value to send as JSON, or that JSON in a Buffer, unless it has answered by itself. */
  handle(context: Context<Path, Body, Query>): unknown;
}

export function endpoint<const Path extends string, Body, Query>(
  spec: Endpoint<Path, Body, Query>,
): Endpoint {
  return spec;
}
