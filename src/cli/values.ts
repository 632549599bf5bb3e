// Parsers for the values of flags. Commander puts the flag's name before each message.
import { InvalidArgumentError } from 'commander';
import { parseGoBoolean } from '../basics/go-boolean.ts';
import { USAGE_KINDS, type UsageKind } from '../capacity/view/usage.ts';
import { HOST_AND_PORT, parseDriverAddress } from '../csi/address.ts';
import type { DriverAddress } from '../csi/types.ts';
import { isLabel, isNamespaceName } from '../kube/names.ts';
import { parseQuantity } from '../kube/quantity.ts';
import { HEALTH_PATHS } from '../telemetry/server.ts';
import { parseDuration } from './duration.ts';

export type Parser<Value> = (text: string) => Value;

export function refuse(remedy: string): never {
  throw new InvalidArgumentError(remedy);
}

export const text: Parser<string> = (given) => given;

export const boolean: Parser<boolean> = (given) => parseGoBoolean(given) ?? refuse('Use true or false.');

export function oneOf<const Choice extends string>(...choices: Choice[]): Parser<Choice> {
  return (given) =>
    choices.find((choice) => choice === given) ?? refuse(`Use one of: ${choices.join(', ')}.`);
}

export function integer(least: number, most: number): Parser<number> {
  return (given) => {
    const value = /^[+-]?\d+$/.test(given) ? Number(given) : NaN;
    return value >= least && value <= most ? value : refuse(`Use a whole number from ${least} to ${most}.`);
  };
}

const DURATION_EXAMPLES = 'such as 200ms, 90s, 1m30s or 1.5h';

export const duration: Parser<number> = (given) => {
  const ms = parseDuration(given) ?? 0;
  return ms >= 1 ? ms : refuse(`Use a duration of at least 1ms, ${DURATION_EXAMPLES}.`);
};

export const durationOrZero: Parser<number> = (given) => {
  const ms = parseDuration(given) ?? -1;
  return ms >= 0 ? ms : refuse(`Use 0 or a duration ${DURATION_EXAMPLES}.`);
};

/** As in client-go, a negative rate means no limit. */
export const rate: Parser<number> = (given) => {
  const value = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(given) ? Number(given) : 0;
  if (value === 0) refuse('Use a number of requests a second above 0, or -1 for no limit.');
  return value < 0 ? Infinity : value;
};

/** As in Go, an empty namespace means the default one. */
export const namespace: Parser<string | undefined> = (given) => {
  if (given === '') return undefined;
  return isNamespaceName(given) ? given : refuse('Use the name of a namespace.');
};

export const imageName: Parser<string> = (given) =>
  /^\w[!-~]*$/.test(given)
    ? given
    : refuse('Use the name of an image, such as example.com/csi-capacity:1.0.');

export const size: Parser<bigint> = (given) => {
  const bytes = parseQuantity(given) ?? 0n;
  return bytes > 0n ? bytes : refuse('Use a quantity above zero, such as 50Gi, 1.5Ti or 500M.');
};

export const usageKinds: Parser<ReadonlySet<UsageKind>> = (given) => {
  if (given === 'none') return new Set();
  const pick = (item: string): UsageKind =>
    USAGE_KINDS.find((kind) => kind === item.trim()) ??
    refuse(`Use none, or a list out of ${USAGE_KINDS.join(', ')}.`);
  return new Set(given.split(',').map(pick));
};

/** Accepts both csi-provisioner's spelling `key:value` and kubectl's `key=value`. */
export const labels: Parser<Record<string, string>> = (given) => {
  const entries = given
    .split(',')
    .filter((item) => item.trim() !== '')
    .map((item): [string, string] => {
      const [, key = '', value = ''] = /^\s*([^:=]+?)\s*[:=]\s*(.*?)\s*$/.exec(item) ?? [];
      return isLabel(key, value) ? [key, value] : refuse('Use valid labels, as key:value,key:value.');
    });
  return Object.fromEntries(entries);
};

export const driverAddress: Parser<DriverAddress> = (given) => {
  const address = parseDriverAddress(given);
  return 'expected' in address ? refuse(`Use ${address.expected}.`) : address;
};

export interface ListenAddress {
  host: string | undefined;
  port: number;
}

/** As in csi-provisioner, an empty address means off. */
export const listenAddress: Parser<ListenAddress | 'off'> = (given) => {
  if (given === '') return 'off';
  const [, ipv6, host, port] = HOST_AND_PORT.exec(given) ?? [];
  if (!(Number(port) <= 65535)) refuse('Use host:port or :port, such as :8080.');
  return { host: ipv6 ?? (host === '' ? undefined : host), port: Number(port) };
};

export const metricsPath: Parser<string> = (given) =>
  /^\/[\w\-./~]*$/.test(given) && !HEALTH_PATHS.some((path) => path === given)
    ? given
    : refuse('Use a path that starts with / and is not that of a health check.');

export interface CapacitySwitch {
  on?: boolean;
  central?: boolean;
  immediateBinding?: boolean;
}

/** Adds one use of `--enable-capacity` to the result of the earlier ones. */
export function capacitySwitch(given: string, earlier: CapacitySwitch = {}): CapacitySwitch {
  return given.split(',').reduce((sum, word) => {
    if (word === 'central') return { ...sum, on: true, central: true };
    if (word === 'immediate-binding') return { ...sum, immediateBinding: true };
    const on = parseGoBoolean(word) ?? refuse('Use central, immediate-binding, true or false.');
    return on ? { ...sum, on } : { ...sum, on, central: false };
  }, earlier);
}
