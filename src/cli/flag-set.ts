// Declares flags on a commander command so that each value keeps its type, and takes Go's spellings.
import { type Command, Option } from 'commander';
import { boolean, type Parser } from './values.ts';

/** Holds the default until the command line has been parsed. */
export interface Flag<Value> {
  value: Value;
}

export class FlagSet {
  constructor(
    private readonly command: Command,
    private readonly heading = 'Options:',
  ) {}

  group(heading: string): FlagSet {
    return new FlagSet(this.command, heading);
  }

  withDefault<Value>(spelling: string, parse: Parser<Value>, byDefault: string, help: string): Flag<Value> {
    return this.add(new Option(spelling, `${help} (default: ${byDefault})`), parse, parse(byDefault));
  }

  optional<Value>(spelling: string, parse: Parser<Value>, help: string): Flag<Value | undefined> {
    return this.add<Value | undefined>(new Option(spelling, help), parse, undefined);
  }

  /** Declares a boolean flag, which is given as `--name`, `--name=true` or `--name=false`. */
  toggle(name: string, help: string): Flag<boolean> {
    return this.add(new Option(`${name} [bool]`, help), boolean, false);
  }

  /** A flag that may be given several times, and collects its values. */
  list<Value>(spelling: string, parse: Parser<Value>, help: string): Flag<Value[]> {
    return this.add<Value[]>(new Option(spelling, help), (text, earlier) => [...earlier, parse(text)], []);
  }

  /** Declares a flag that may be repeated. `parse` gets the result of its earlier uses. */
  repeatable<Value>(
    spelling: string,
    parse: (text: string, earlier: Value) => Value,
    initial: Value,
    help: string,
  ): Flag<Value> {
    return this.add(new Option(spelling, help), parse, initial);
  }

  private add<Value>(
    option: Option,
    parse: (text: string, earlier: Value) => Value,
    initial: Value,
  ): Flag<Value> {
    const flag = { value: initial };
    // A flag whose value may be left out, as in `--name [bool]`, means true without one.
    if (option.optional) option.preset('true');
    this.command.addOption(
      option.helpGroup(this.heading).argParser((text) => (flag.value = parse(text, flag.value))),
    );
    return flag;
  }
}

/** Rewrites the spellings that only Go accepts for commander: `-v=5`, `-n=name`, and a long flag with one dash. */
export function fromGoSpelling(args: readonly string[], command: Command): string[] {
  const chosen = command.commands.filter((each) => each.name() === args[0]);
  const options = [command, ...chosen, ...chosen.flatMap(({ commands }) => commands)].flatMap(
    (each) => each.options,
  );
  return args.flatMap((arg) => {
    const [, name, value] = /^(-[\w][\w-]*)(?:=(.*))?$/s.exec(arg) ?? [];
    if (name === undefined) return arg;
    if (options.some(({ long }) => long === `-${name}`)) return `-${arg}`;
    return value !== undefined && options.some(({ short }) => short === name) ? [name, value] : arg;
  });
}
