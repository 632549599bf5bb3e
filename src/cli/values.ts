// Parsers for the values of flags. Commander puts the flag's name before each message.
import { InvalidArgumentError } from 'commander';
import { parseGoBoolean } from '../basics/go-boolean.ts';
import { HOST_AND_PORT, parseDriverAddress } from '../csi/address.ts';
import type { DriverAddress } from '../csi/types.ts';
import { isObjectName } from '../kube/names.ts';
import { parseQuantity } from '../kube/quantity.ts';
import * as kinds from '../publisher/options/kinds.ts';
import { isProvisionerName } from '../storage/sizes.ts';
import { HEALTH_PATHS } from '../telemetry/server.ts';

export type Parser<Value> = (text: string) => Value;

export function refuse(remedy: string): never {
  throw new InvalidArgumentError(remedy);
}

export const text: Parser<string> = (given) => given;

export function ofKind<Value>(kind: kinds.OptionKind<Value>): Parser<Value> {
  return (given) => {
    const value = kind.fromText(given);
    return kind.accepts(value) ? value : refuse(`Use ${kind.expectedText}.`);
  };
}

export const boolean = ofKind(kinds.BOOLEAN);
export const duration = ofKind(kinds.DURATION);
export const durationOrZero = ofKind(kinds.DURATION_OR_ZERO);
export const namespace = ofKind(kinds.OPTIONAL_NAMESPACE);

export function oneOf<const Choice extends string>(...choices: Choice[]): Parser<Choice> {
  return ofKind(kinds.oneOf(...choices));
}

export function integer(least: number, most: number): Parser<number> {
  return ofKind(kinds.wholeNumber(least, most));
}

export const imageName: Parser<string> = (given) =>
  /^\w[!-~]*$/.test(given)
    ? given
    : refuse('Use the name of an image, such as example.com/csi-capacity:1.0.');

export const secretName: Parser<string> = (given) =>
  isObjectName(given) ? given : refuse('Use the name of a Secret.');

export const provisionerName: Parser<string> = (given) =>
  isProvisionerName(given)
    ? given
    : refuse('Use the provisioner of a StorageClass, such as rancher.io/local-path.');

export const size: Parser<bigint> = (given) => {
  const bytes = parseQuantity(given) ?? 0n;
  return bytes > 0n ? bytes : refuse('Use a quantity above zero, such as 50Gi, 1.5Ti or 500M.');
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
