import { CliError } from '../errors';

export const SERVICE_FILES = {
  unit: '/etc/systemd/system/hotfn.service',
  users: '/etc/sysusers.d/hotfn.conf',
  permissions: '/etc/tmpfiles.d/hotfn.conf',
  token: '/etc/hotfn/token',
  settings: '/etc/hotfn/env',
};

export const USERS = 'u hotfn - "hotfn agent" /var/lib/hotfn\n';

/** The agent reads its settings again when it is reloaded. */
export const PERMISSIONS = `z ${SERVICE_FILES.settings} 0640 root hotfn\n`;

export const DATA_FOLDER = '/var/lib/hotfn';

export const SETTINGS = `# The agent's flags, as variables: --max-timeout is HOTFN_MAX_TIMEOUT.
# After a change: systemctl reload hotfn
HOTFN_EXPOSE=triggers
HOTFN_TRUSTED_PROXIES=127.0.0.1
`;

/** The systemd unit of an agent that this Node runs from this script. */
export function unitFor(node: string, script: string): string {
  // systemd expands variables in arguments, but not in the program's path.
  const command = `${quote(node)} ${quote(script).replaceAll('$', '$$$$')}`;
  return `[Unit]
Description=hotfn agent
Wants=network-online.target docker.service
After=network-online.target docker.service

[Service]
ExecStart=${command} start --data-dir ${DATA_FOLDER} --token-file \${CREDENTIALS_DIRECTORY}/token
ExecReload=${command} restart --data-dir ${DATA_FOLDER}
LoadCredential=token:${SERVICE_FILES.token}
EnvironmentFile=-${SERVICE_FILES.settings}
Environment=HOTFN_SETTINGS_FILE=${SERVICE_FILES.settings}
User=hotfn
SupplementaryGroups=docker
StateDirectory=hotfn
StateDirectoryMode=0700
# /run/hotfn is a tmpfs that both the agent and Docker can see, for HOTFN_SOCKET_DIR.
RuntimeDirectory=hotfn
RuntimeDirectoryMode=0700
# After a crash, the next agent needs those sockets to adopt the containers.
RuntimeDirectoryPreserve=restart
Restart=always
RestartSec=1
# A reload may migrate the database.
TimeoutStartSec=15min
# Longer than --drain-timeout and the longest stop_timeout together. The agent waits no longer than it must.
TimeoutStopSec=65min
KillMode=mixed
LimitNOFILE=65536

# MemoryDenyWriteExecute is left out, since Node compiles code as it runs.
CapabilityBoundingSet=
LockPersonality=yes
NoNewPrivileges=yes
PrivateDevices=yes
PrivateTmp=yes
ProtectClock=yes
ProtectControlGroups=yes
ProtectHome=yes
ProtectHostname=yes
ProtectKernelLogs=yes
ProtectKernelModules=yes
ProtectKernelTunables=yes
ProtectSystem=strict
RestrictAddressFamilies=AF_UNIX AF_INET AF_INET6 AF_NETLINK
RestrictNamespaces=yes
RestrictRealtime=yes
RestrictSUIDSGID=yes
SystemCallArchitectures=native
SystemCallErrorNumber=EPERM
SystemCallFilter=@system-service

[Install]
WantedBy=multi-user.target
`;
}

function quote(path: string): string {
  if (/[\p{Cc}"'\\]/u.test(path))
    throw new CliError(
      `systemd cannot run ${JSON.stringify(path)}; install it under a plainer path`,
    );
  return `"${path.replaceAll('%', '%%')}"`;
}
