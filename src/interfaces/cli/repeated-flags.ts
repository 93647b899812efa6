import type { EventEmitter } from 'node:events';
import type { Command, Option } from 'commander';

/** The error message if another use of an option would discard the earlier value. */
function conflictOf(option: Option, earlier: unknown): string | undefined {
  // A list flag collects its values in an array or an object.
  if (typeof earlier === 'object') return undefined;
  if (option.required || option.optional) return `${option.long} takes one value, and was given more than once`;
  const name = option.name().replace(/^no-/, '');
  return earlier === option.negate ? `--${name} and --no-${name} cannot both be given` : undefined;
}

/** Commander keeps the last value of a repeated flag. This makes it a usage error, also in all subcommands. */
export function refuseRepeatedFlags(command: Command): void {
  for (const option of command.options) {
    const key = option.attributeName();
    // It must run before Commander's own listener, which replaces the value.
    (command as Command & EventEmitter).prependListener(`option:${option.name()}`, () => {
      const conflict = command.getOptionValueSource(key) === 'cli' && conflictOf(option, command.getOptionValue(key));
      if (conflict) command.error(`error: ${conflict}`);
    });
  }
  command.commands.forEach(refuseRepeatedFlags);
}
