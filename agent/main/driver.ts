import { join, resolve } from 'node:path';
import type { Logger } from 'winston';
import { DockerDriver } from '../drivers/docker/driver';
import { MountingDriver } from '../drivers/docker/mounting-driver';
import type { Driver } from '../drivers/driver';
import { ProcessDriver } from '../drivers/process/driver';
import type { DataFolder } from './data-folder';
import type { Settings } from './settings';

export function createDriver(
  settings: Settings,
  { agentId, path }: DataFolder,
  log: Logger,
  folderRoot?: string,
): Driver {
  if (settings.driver === 'process') {
    log.warn('the process driver has no isolation: functions can do all that this user can');
    return new ProcessDriver(agentId);
  }
  const socketRoot = settings.socketDir
    ? join(resolve(settings.socketDir), agentId)
    : join(path, 'sockets');
  const { network, allowNewPrivileges = false } = settings;
  const docker = new DockerDriver({ agentId, socketRoot, network, allowNewPrivileges, log });
  return folderRoot ? new MountingDriver(docker, folderRoot) : docker;
}
