import { type Command, Option } from 'commander';
import { describeGit } from '../../common';
import { Api, route } from '../api/client';
import { findFn, resolveFn } from '../api/lookup';
import type { Fn, Revision } from '../api/types';
import { CliError } from '../errors';
import { type OutputOptions, print, printResult, printTable, say } from '../output';
import { outputOption, positiveNumber, withFnArguments } from './options';
import type { Verbs } from './verbs';

interface TagOptions extends OutputOptions {
  revision?: number;
  delete?: boolean;
}

interface RollbackOptions extends OutputOptions {
  revision?: number;
  tag?: string;
  config?: boolean;
}

interface RolledBack extends Fn {
  rolled_back_with?: string[];
  differing_config?: string[];
}

function revisionOption(description: string): Option {
  return new Option('-r, --revision <number>', description).argParser(positiveNumber);
}

async function printRevisions(api: Api, fn: Fn, options: OutputOptions): Promise<void> {
  const { items } = await api.list<Revision>(route`/v2/fns/${fn.id}/revisions`);
  printTable(options, items, {
    REVISION: ({ number }) => number,
    IMAGE: ({ image }) => image,
    CREATED: ({ created_at }) => created_at,
    AUTHOR: ({ author }) => author,
    COMMIT: ({ git }) => describeGit(git),
    TAGS: ({ tags }) => tags.join(', '),
  });
}

export function register(program: Command, verbs: Verbs): void {
  withFnArguments(verbs.list.command('revisions').aliases(['revision', 'rev']))
    .description("List a function's revisions and their tags")
    .addOption(outputOption())
    .action(async (app: string | undefined, name: string | undefined, options: OutputOptions) => {
      const api = new Api();
      await printRevisions(api, await resolveFn(api, app, name), options);
    });

  program
    .command('tag')
    .description('Point a tag at a revision; with no tag, list revisions')
    .arguments('<app> <function> [tag]')
    .addOption(revisionOption('the revision to tag (default: the current one)'))
    .addOption(new Option('-d, --delete', 'remove the tag').conflicts('revision'))
    .addOption(outputOption())
    .action(async (app: string, name: string, tag: string | undefined, options: TagOptions) => {
      const api = new Api();
      const fn = await findFn(api, app, name);
      if (tag === undefined) {
        if (options.delete || options.revision) throw new CliError('name the tag');
        return printRevisions(api, fn, options);
      }
      const path = route`/v2/fns/${fn.id}/tags/${tag}`;
      if (options.delete) {
        await api.delete(path);
        return print(`Removed tag ${tag} of ${name}`);
      }
      const revision = options.revision ?? fn.revision;
      await api.put(path, { revision });
      printResult(options, { tag, revision }, `Tagged revision ${revision} of ${name} as ${tag}`);
    });

  withFnArguments(program.command('rollback'))
    .description('Serve an earlier revision again')
    .addOption(revisionOption('the revision to return to (default: the previous one)'))
    .addOption(
      new Option('--tag <tag>', 'return to the revision with this tag').conflicts('revision'),
    )
    .option('--config', 'also restore the config that the revision last ran with')
    .addOption(outputOption())
    .action(async (app: string | undefined, name: string | undefined, options: RollbackOptions) => {
      const api = new Api();
      const { id } = await resolveFn(api, app, name);
      const { revision, tag, config } = options;
      const fn = await api.post<RolledBack>(route`/v2/fns/${id}/rollback`, {
        revision,
        tag,
        config,
      });
      printResult(options, fn, `${fn.name} now runs ${fn.image}, as revision ${fn.revision}`);
      if (fn.rolled_back_with) say(`Rolled back with it: ${fn.rolled_back_with.join(', ')}`);
      if (!fn.differing_config) return;
      say(
        `It last ran with other values of ${fn.differing_config.join(', ')}. \`--config\` restores those too.`,
      );
    });
}
