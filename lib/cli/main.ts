#!/usr/bin/env node
// The `pqlane` command: picks a subcommand, and turns its outcome into an exit status.
import { parseArgs } from 'node:util';
import { messageOf } from '../errors';
import { type Action, COMMON_OPTIONS, type Command, report } from './command';
import { generateCommand } from './generate';
import { migrateCommand } from './migrate';

const COMMANDS: readonly Command[] = [migrateCommand, generateCommand];

/** Flags may come before the name, and only a subcommand knows which of its own take a value. */
function isNamed({ name, options }: Command, args: string[]): boolean {
  return parseArgs({ args, options, strict: false }).positionals[0] === name;
}

function printing(text: string): Action {
  return async () => {
    console.log(text);
    return 0;
  };
}

function interpret(command: Command | undefined, args: string[]): Action {
  const { values } = parseArgs({ args, options: COMMON_OPTIONS, strict: false });
  if (values.help) return printing(command?.help ?? COMMANDS.map(({ help }) => help).join('\n\n'));
  if (values.version) return printing(require('../../package.json').version);
  if (command) return command.interpret(args);
  throw new Error(`give a command: ${COMMANDS.map(({ name }) => `"pqlane ${name}"`).join(' or ')}`);
}

async function main(args: string[]): Promise<number> {
  const command = COMMANDS.find((candidate) => isNamed(candidate, args));
  let action: Action;
  try {
    action = interpret(command, args);
  } catch (error) {
    report(`${messageOf(error)}\nSee "pqlane ${command ? `${command.name} ` : ''}--help".`);
    return 2;
  }
  try {
    return await action();
  } catch (error) {
    report(error);
    return 1;
  }
}

void main(process.argv.slice(2)).then((code) => {
  process.exitCode = code;
});
