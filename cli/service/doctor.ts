import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { messageOf } from '../../common';
import { connectEngine } from '../../engine';
import { Api, ApiError } from '../api/client';
import { capabilitiesOf, type System } from '../api/types';
import { type OutputOptions, print, printJson } from '../output';

interface Finding {
  check: string;
  status: 'ok' | 'warn' | 'FAIL';
  detail: string;
  fix?: string;
}

const GET_ENGINE =
  'Install Docker (https://docs.docker.com/engine/install/) and start it, or point DOCKER_HOST ' +
  'at an engine. To try hotfn without one: hotfn start --driver process';
const JOIN_GROUP = 'Add your user to the docker group and log in again, or use rootless Docker.';
const CHANGE_CONTEXT =
  'Run hotfn on the engine’s machine, or choose another context with `docker context use`.';
const CHECK_CERTIFICATES =
  'Check the CA and the client certificate of the Docker context, or those in DOCKER_CERT_PATH.';
const SHARE_SOCKETS =
  'The agent and its containers must share a folder of unix sockets. Docker Desktop, and any ' +
  'engine in a virtual machine or on another host, cannot do that with a folder of this machine: ' +
  'run the agent in a container, as docs/guides/cluster.md shows.';

const LEAVE_SNAP =
  'Install Docker from its own packages, or start the agent with --allow-new-privileges.';
const APPLY_LIMITS =
  'If this names a limit, functions run without it. Enable that cgroup controller; for rootless ' +
  'Docker, see https://docs.docker.com/engine/security/rootless/tips/#limiting-resources.';

export async function doctor(options: OutputOptions): Promise<void> {
  const [engine, client, agent] = await Promise.all([checkEngine(), checkClient(), checkAgent()]);
  const findings = [engine, client, ...agent.findings];
  if (agent.canDeployWithoutEngine) {
    for (const finding of [engine, client]) if (finding.fix) finding.status = 'warn';
  }
  if (findings.some(({ status }) => status === 'FAIL')) process.exitCode = 1;
  if (options.output === 'json') {
    return printJson(
      findings.map((finding) => ({ ...finding, status: finding.status.toLowerCase() })),
    );
  }
  for (const { check, status, detail, fix } of findings) {
    print(`${status.padEnd(4)}  ${check}: ${detail.replaceAll('\n', '\n      ')}`);
    if (fix) print(`      Fix: ${fix}`);
  }
}

const ok = (check: string, detail: string): Finding => ({ check, status: 'ok', detail });
const failed = (check: string, detail: string, fix: string): Finding => ({
  check,
  status: 'FAIL',
  detail,
  fix,
});

function engineFailure(check: string, cause: string): Finding {
  if (cause.includes('Docker context')) return failed(check, cause, CHANGE_CONTEXT);
  if (/certificate/i.test(cause)) return failed(check, cause, CHECK_CERTIFICATES);
  return failed(check, cause, /EACCES|permission denied/i.test(cause) ? JOIN_GROUP : GET_ENGINE);
}

async function checkEngine(): Promise<Finding> {
  try {
    const { version, host } = await connectEngine();
    return ok('engine', `${version.Version} (API ${version.ApiVersion}) at ${host}`);
  } catch (error) {
    return engineFailure('engine', messageOf(error));
  }
}

async function checkClient(): Promise<Finding> {
  try {
    return ok('docker client', (await promisify(execFile)('docker', ['--version'])).stdout.trim());
  } catch {
    const fix = 'Install it (with Podman, podman-docker): builds and pushes go through it.';
    return failed('docker client', 'not found on PATH', fix);
  }
}

async function checkAgent(): Promise<{ findings: Finding[]; canDeployWithoutEngine?: boolean }> {
  const api = new Api();
  let system: System;
  try {
    system = await api.get<System>('/v2/system');
  } catch (error) {
    const detail = messageOf(error).split('\n')[0]!;
    const finding =
      error instanceof ApiError && [401, 403].includes(error.status)
        ? failed('token', detail, 'Set HOTFN_TOKEN to the token that the agent was started with.')
        : failed('agent', detail, 'Run `hotfn start`, or point HOTFN_API_URL at a hotfn agent.');
    return { findings: [finding] };
  }

  const { version, driver, engine_error, used_mb, capacity_mb } = system;
  const load = `${used_mb} of ${capacity_mb} MB in use`;
  const findings = [ok('agent', `${version} at ${api.address}, ${driver} driver, ${load}`)];
  const { runs, isolates } = capabilitiesOf(system);
  if (!isolates) {
    const fix = 'For anything but trying hotfn, start the agent with Docker.';
    findings.push({
      check: 'isolation',
      status: 'warn',
      detail: 'functions run as plain processes',
      fix,
    });
  }
  for (const { app, fn, reason } of system.blocked_queues ?? []) {
    const detail = `this agent cannot run the queued calls of ${app}/${fn}: ${reason}`;
    findings.push(
      failed(
        'queue',
        detail,
        'Mend that, or start an agent that can. The calls wait for it, for as long as --max-blocked allows.',
      ),
    );
  }
  if (engine_error) findings.push(engineFailure("agent's engine", engine_error));
  else findings.push(...(await roundTrip(api)));
  return { findings, canDeployWithoutEngine: runs === 'folders' || system.remote_builds };
}

async function roundTrip(api: Api): Promise<Finding[]> {
  try {
    const { duration_ms, engine_warnings = [] } = await api.post<{
      duration_ms: number;
      engine_warnings?: string[];
    }>('/v2/system/check');
    return [
      ok('round trip', `a function started and answered in ${Math.round(duration_ms)} ms`),
      ...engine_warnings.map((detail): Finding => ({
        check: 'limits',
        status: 'warn',
        detail,
        fix: APPLY_LIMITS,
      })),
    ];
  } catch (error) {
    if (error instanceof ApiError && error.status === 403)
      return [
        {
          check: 'round trip',
          status: 'warn',
          detail: 'not tried, since it needs the admin token',
        },
      ];
    const cause = messageOf(error);
    const fix = cause.includes('no-new-privileges') ? LEAVE_SNAP : SHARE_SOCKETS;
    return [failed('round trip', cause, fix)];
  }
}
