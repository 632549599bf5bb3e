// Reads options from an object that may hold anything, and names the option in every refusal.
import { inspect } from 'node:util';
import { nearest } from '../../basics/nearest.ts';
import { isRecord } from '../../basics/text.ts';
import type { OptionRule } from './kinds.ts';
import type { OptionTable, OptionValues } from './table.ts';

export class BadOption extends TypeError {}

/** Gives the name by which the user knows an option, such as `--timeout` for `timeoutMs`. */
export type NameOf = (option: string) => string;

export class OptionReader {
  private readonly known = new Set<string>();

  constructor(
    private readonly given: object,
    readonly nameOf: NameOf = (option) => option,
  ) {}

  optional<Value>(option: string, { expected, accepts }: OptionRule<Value>): Value | undefined {
    this.known.add(option);
    const value: unknown = Reflect.get(this.given, option);
    if (value === undefined || accepts(value)) return value;
    throw new BadOption(`${this.nameOf(option)} must be ${expected}, but it is ${describeValue(value)}`);
  }

  required<Value>(option: string, rule: OptionRule<Value>, advice = `it must be ${rule.expected}`): Value {
    const value = this.optional(option, rule);
    if (value === undefined) throw new BadOption(`${this.nameOf(option)} is missing; ${advice}`);
    return value;
  }

  /** Reads every option of a table, and fills in the defaults. */
  all<Table extends OptionTable>(table: Table, isLocal = false): OptionValues<Table> {
    const values = Object.entries(table).map(([option, { kind, byDefault, inLocalMode = byDefault }]) => [
      option,
      this.optional(option, kind) ?? (isLocal ? inLocalMode : byDefault),
    ]);
    // Each value has passed the check of its own entry, but Object.entries forgets which type goes with which name.
    return Object.fromEntries(values) as OptionValues<Table>;
  }

  /** Reads the object that was given as one option. */
  section(option: string, given: object): OptionReader {
    return new OptionReader(given, (inner) => this.nameOf(`${option}.${inner}`));
  }

  /** Call this last. A misspelled option would otherwise leave its default in force without a word. */
  refuseUnknown(): void {
    const unknown = Object.keys(this.given).find((option) => !this.known.has(option));
    if (unknown === undefined) return;
    const meant = nearest(unknown, this.known);
    const advice = meant ? `; did you mean ${this.nameOf(meant)}?` : '';
    throw new BadOption(`${this.nameOf(unknown)} is not an option${advice}`);
  }
}

/** The contents of an object are left out, because a misplaced KubeConfig holds credentials. */
export function describeValue(value: unknown): string {
  if (isRecord(value)) return 'an object';
  return inspect(value, { depth: 0, maxStringLength: 60, maxArrayLength: 5, breakLength: Infinity });
}
