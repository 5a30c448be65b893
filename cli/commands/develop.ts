import { type Command, Option } from 'commander';
import type { BuildOptions, BumpOptions, PushOptions } from '../build/build';
import type { DeployOptions } from '../deploy/deploy';
import type { DevOptions } from '../dev/dev';
import type { InitOptions } from '../init/init';
import type { TestOptions } from '../deploy/test';
import { findConnection } from '../contexts/connection';
import type { AgentFlags } from '../servers';
import { fnSettingsOf, type FnSettings, withFnSettings } from './functions';
import { durationArgument } from './durations';
import { outputOption, portNumber, verboseOption } from './options';
import { exitAfter } from './server-options';
import { withCanaryOptions } from './traffic';

// These commands work on a function's folder. What they need is slow to load, so each loads it
// only when it runs.

function inFolder<Options>(
  command: Command,
  action: (dir: string, options: Options) => Promise<void>,
): Command {
  return command
    .argument('[dir]', "the function's folder", '.')
    .option('-w, --working-dir <dir>', 'run as if started in this folder')
    .addOption(verboseOption())
    .action(async (dir: string, options: Options & { workingDir?: string; registry?: string }) => {
      // `fn` takes this flag before the command too.
      if (command.parent?.opts().verbose) Object.assign(options, { verbose: true });
      if (command.options.some(({ long }) => long === '--registry') && !options.registry) {
        options.registry = findConnection().registry;
      }
      if (options.workingDir !== undefined) {
        (await import('../project/locate.js')).requireFolder(options.workingDir);
        process.chdir(options.workingDir);
      }
      await action(dir, options);
    });
}

function registryOption(): Option {
  return new Option('--registry <registry>', 'where images go, such as ghcr.io/you').env(
    'FN_REGISTRY',
  );
}

function withBuildOptions(command: Command): Command {
  return command
    .option('--no-cache', 'build every layer anew')
    .option('--platform <os/arch>', "build for this, such as linux/arm64 (default: the agent's)")
    .option(
      '--build-arg <key=value>',
      'pass to the Dockerfile; repeatable',
      (value, earlier?: string[]) => [...(earlier ?? []), value],
    );
}

function environmentOption(): Option {
  return new Option('--env <name>', 'apply the keys under this name in `environments`');
}

export function register(program: Command): void {
  const init = program
    .command('init')
    .alias('in')
    .description('Write func.yml for the code in a folder, or a new function from a template')
    .option(
      '--template <name>',
      'a new function with a trigger: node, typescript, hono, express, python, docker, faaslang or workflow',
    )
    .addOption(
      new Option('--runtime <runtime>', 'the same names; of existing code, its language').conflicts(
        'template',
      ),
    )
    .addOption(
      new Option('--trigger <type>', 'with --runtime, give it a trigger').choices(['http']),
    )
    .option('--name <name>', "the function's name (default: the folder's)")
    .option('--version <version>', 'its first version', '0.0.1')
    .option('--entrypoint <command>', 'what its container runs')
    .option('--cmd <arguments>', 'arguments for the entrypoint')
    .option('--force', 'replace an existing func.yml; code is never replaced');
  inFolder<InitOptions & FnSettings>(withFnSettings(init), async (dir, options) =>
    (await import('../init/init.js')).init(dir, options, fnSettingsOf(options)),
  );

  const dev = program
    .command('dev')
    .description('Serve a function or an app from its folder, and reload it at each save')
    .option('--port <port>', 'port to listen on', portNumber, 8080)
    .option('--app <app>', "the app's name in URLs (default: the name in app.yaml, or dev)")
    .addOption(environmentOption())
    .addOption(
      new Option(
        '--driver <driver>',
        'what runs functions (default: docker, if there is one)',
      ).choices(['docker', 'process']),
    )
    .option('--inspect', "open Node's debugger on 127.0.0.1")
    .option('--inspect-port <port>', "the first function's debugger port", portNumber, 9229);
  inFolder<DevOptions>(dev, async (dir, options) => {
    // Its defaults alone: no variable that was set for a real agent, such as HOTFN_DB, may count here.
    const defaults = program.commands.find((one) => one.name() === 'start')!.opts<AgentFlags>();
    await exitAfter((await import('../dev/dev.js')).dev(dir, options, defaults));
  });

  const deploy = program
    .command('deploy')
    .alias('dp')
    .description('Build a function, push it, register it and check that it starts')
    .option('--app <app>', 'the app to deploy to (default: the name in app.yaml)')
    .option('--create-app', 'create the app if it does not exist')
    .addOption(environmentOption())
    .option(
      '--preview <branch>',
      'deploy to a preview of the app, which is named after this branch',
    )
    .option(
      '--ttl <time>',
      'remove the preview after this long with no deploy (default: 7d)',
      durationArgument,
    )
    .option('--local', 'push nothing: the agent uses the same Docker engine')
    .addOption(
      new Option(
        '--remote',
        'build on the agent (default with no --local and no registry)',
      ).conflicts(['local', 'skipPush']),
    )
    .addOption(new Option('--skip-push').hideHelp().implies({ local: true }))
    .option('--no-bump', 'leave the version in func.yml as it is')
    .option('--all', 'deploy every function under the folder')
    .option('--changed', 'skip each function that the agent already has as it is here')
    .option('--dry-run', 'show what would change, and change nothing')
    .addOption(registryOption())
    .addOption(outputOption());
  inFolder<DeployOptions>(withBuildOptions(withCanaryOptions(deploy)), async (dir, options) =>
    (await import('../deploy/deploy.js')).deploy(dir, options),
  );

  const build = program
    .command('build')
    .alias('bu')
    .description("Build a function's image")
    .addOption(registryOption())
    .addOption(outputOption());
  inFolder<BuildOptions>(withBuildOptions(build), async (dir, options) =>
    (await import('../build/build.js')).build(dir, options),
  );

  const push = program
    .command('push')
    .alias('p')
    .description("Push a function's image to a registry")
    .addOption(registryOption())
    .addOption(outputOption());
  inFolder<PushOptions>(push, async (dir, options) =>
    (await import('../build/build.js')).push(dir, options),
  );

  const bump = program
    .command('bump')
    .alias('bm')
    .description('Raise the version in func.yml')
    .addOption(new Option('--major', '1.2.3 becomes 2.0.0').conflicts('minor'))
    .option('--minor', '1.2.3 becomes 1.3.0')
    .addOption(outputOption());
  inFolder<BumpOptions>(bump, async (dir, options) =>
    (await import('../build/build.js')).bump(dir, options),
  );

  const test = program
    .command('test')
    .description('Run the tests in func.yml or test.json, in a temporary app')
    .option('--remote <app>', 'test the function already deployed in this app')
    .addOption(outputOption());
  inFolder<TestOptions>(withBuildOptions(test), async (dir, options) =>
    (await import('../deploy/test.js')).test(dir, options),
  );
}
