import { type Command, InvalidArgumentError, Option } from 'commander';

/** Fn's variables, which count where ours are not set. */
const FN_VARIABLES: Record<string, string> = { HOTFN_PORT: 'FN_PORT', HOTFN_DB: 'FN_DB_URL' };

/** A flag of a server. Each is also a variable: `--data-dir` is HOTFN_DATA_DIR. */
export function flag(flags: string, description: string): Option {
  const option = new Option(flags, description);
  const ours = `HOTFN_${option.name().toUpperCase().replaceAll('-', '_')}`;
  const fns = FN_VARIABLES[ours];
  return option.env(fns && process.env[fns] && !process.env[ours] ? fns : ours);
}

export function numberFlag(
  flags: string,
  description: string,
  least: number,
  most = 2 ** 21,
): Option {
  return flag(flags, description).argParser((text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${least} to ${most}.`);
  });
}

export function listFlag(flags: string, description: string): Option {
  return flag(flags, description)
    .argParser((text, earlier: string[]) => [...earlier, ...text.split(/[\s,]+/).filter(Boolean)])
    .default([], 'none');
}

/** Commander turns a switch on if its variable has any value at all, even `false`. This reads the value. */
export function addOptions(command: Command, options: Option[]): void {
  options.forEach((option) => command.addOption(option));
  command.hook('preAction', () => {
    for (const option of options.filter((one) => one.isBoolean())) {
      const name = option.attributeName();
      if (command.getOptionValueSource(name) !== 'env') continue;
      const isOn = /^(1|true|yes|on)$/i.test(process.env[option.envVar ?? ''] ?? '');
      command.setOptionValueWithSource(name, isOn, 'env');
    }
  });
}

/** What the agent and the proxy have in common. */
export function serverOptions(): Option[] {
  return [
    numberFlag('--port <port>', 'port to listen on', 0, 65535).default(8080),
    flag('--host <address>', 'address to listen on').default('127.0.0.1'),
    listFlag('--trusted-proxies <list>', 'addresses and networks whose X-Forwarded-* is believed'),
    numberFlag('--drain-timeout <seconds>', 'how long calls may go on after SIGTERM', 0).default(
      30,
    ),
    flag('--log-level <level>', 'least level to log')
      .choices(['error', 'warn', 'info', 'debug'])
      .default('info'),
    flag('--log-format <format>', 'form of the log').choices(['text', 'json']).default('text'),
  ];
}

/** Ends the process when the server has stopped or failed, whatever it still has open. */
export async function exitAfter(server: Promise<void>): Promise<void> {
  try {
    await server;
  } finally {
    setTimeout(() => process.exit(), 50).unref();
  }
}
