// Reads options from an object that may hold anything, and names the option in every refusal.
import { inspect } from 'node:util';
import { nearest } from '../basics/nearest.ts';
import { isRecord } from '../basics/text.ts';
import { isLabel } from '../kube/names.ts';

export class BadOption extends TypeError {}

export interface OptionRule<Value> {
  /** Completes the sentence "The option must be ...". */
  expected: string;
  accepts: (value: unknown) => value is Value;
}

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

export const BOOLEAN: OptionRule<boolean> = {
  expected: 'true or false',
  accepts: (value) => typeof value === 'boolean',
};

export const LABELS: OptionRule<Record<string, string>> = {
  expected: 'a plain object of valid Kubernetes labels',
  accepts: (value): value is Record<string, string> =>
    isRecord(value) &&
    !(Symbol.iterator in value) &&
    Object.entries(value).every(([key, text]) => typeof text === 'string' && isLabel(key, text)),
};

export function aNumber(expected: string, isValid: (value: number) => boolean): OptionRule<number> {
  return { expected, accepts: (value): value is number => typeof value === 'number' && isValid(value) };
}

export function aWholeNumber([least, most]: readonly [number, number]): OptionRule<number> {
  const isValid = (value: number): boolean => Number.isInteger(value) && value >= least && value <= most;
  return aNumber(`a whole number from ${least} to ${most}`, isValid);
}

export function aString(expected: string, isValid: (value: string) => boolean): OptionRule<string> {
  return { expected, accepts: (value): value is string => typeof value === 'string' && isValid(value) };
}

export function oneOf<const Choice extends string>(...choices: Choice[]): OptionRule<Choice> {
  return {
    expected: `one of ${choices.join(', ')}`,
    accepts: (value): value is Choice => choices.some((choice) => choice === value),
  };
}

/** Checks for methods, and not with `instanceof`, because the host may have its own version of a package. */
export function withMethods<Value>(
  expected: string,
  ...methods: (keyof Value & string)[]
): OptionRule<Value> {
  return {
    expected,
    accepts: (value): value is Value =>
      Object(value) === value &&
      methods.every((name) => typeof Reflect.get(Object(value), name) === 'function'),
  };
}
