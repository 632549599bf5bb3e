// Checks the options of `publishCapacity`. Those that the sidecar also has are left to `resolveOptions`.
import { isRecord } from '../../basics/text.ts';
import { parseDriverAddress } from '../../csi/address.ts';
import { DRIVER_NAME_RULE, type DriverAddress, isDriverName } from '../../csi/types.ts';
import { type HostKubeConfig, isKubeConfig } from '../../kube/client/kube-config.ts';
import { isNamespaceName, isObjectName } from '../../kube/names.ts';
import { type Term, termOfSelector } from '../../kube/selectors.ts';
import { BOOLEAN, LABELS, type OptionRule } from '../options/kinds.ts';
import { BadOption, describeValue, OptionReader } from '../options/reader.ts';
import { type PlaceName, type PublisherSettings, resolveOptions } from '../options/resolve.ts';
import { OPTIONS } from '../options/table.ts';
import type { Logger, PublishOptions } from '../public-types.ts';
import { WARNINGS_ONLY } from './host-log.ts';
import type { HostDriver } from './in-process-driver.ts';

export type HostRegistry = NonNullable<PublishOptions['registry']>;

export interface HostOptions {
  settings: PublisherSettings;
  kubeConfig: HostKubeConfig;
  driver: HostDriver | DriverAddress;
  registry: HostRegistry | undefined;
  logger: Logger;
  signal: AbortSignal | undefined;
}

const PLACE = {
  namespace: aString('the name of a namespace', isNamespaceName),
  nodeName: aString('the name of a Node', isObjectName),
  podName: aString('the name of a Pod', isObjectName),
};
const IF_MISSING: Partial<Record<PlaceName, string>> = {
  nodeName: 'local mode needs the name of this Node',
  podName: 'give the name of this Pod, or set ownerLevel to -1 for objects without an owner',
};
const KUBE_CONFIG = { expected: 'a KubeConfig from @kubernetes/client-node', accepts: isKubeConfig };
const REGISTRY = withMethods<HostRegistry>(
  'a Registry from prom-client',
  'registerMetric',
  'getSingleMetric',
  'removeSingleMetric',
);
const LOGGER = withMethods<Logger>(
  'an object with the methods error, warn and info',
  'error',
  'warn',
  'info',
);
const SIGNAL = withMethods<AbortSignal>(
  'an AbortSignal',
  'addEventListener',
  'removeEventListener',
  'throwIfAborted',
);
const DRIVER: OptionRule<string | object> = {
  expected: 'an object with a name and a getCapacity function, or the address of a CSI socket',
  accepts: (value) => typeof value === 'string' || isRecord(value),
};
const CAN_BE_ASKED = withMethods<HostDriver['host']>('a function', 'getCapacity');

export function readHostOptions(given: unknown): HostOptions {
  const options = readerOf(given, 'publishCapacity');
  const kubeConfig = options.required('kubeConfig', KUBE_CONFIG);
  const settings = resolveOptions(options, (name) => options.required(name, PLACE[name], IF_MISSING[name]));
  options.optional('podName', PLACE.podName);
  if (options.optional('nodeName', PLACE.nodeName) !== settings.nodeName)
    throw new BadOption('nodeName is only for local mode; set mode to local, or remove it');
  const driver = readDriver(options, settings.nodeName !== undefined);
  const mayOverlap = 'host' in driver && options.optional('threads', OPTIONS.threads.kind) === undefined;
  const checked = {
    settings: mayOverlap ? { ...settings, overtakeAfterMs: overtakeAfterMs(settings) } : settings,
    kubeConfig,
    driver,
    registry: options.optional('registry', REGISTRY),
    logger: options.optional('logger', LOGGER) ?? WARNINGS_ONLY,
    signal: options.optional('signal', SIGNAL),
  };
  options.refuseUnknown();
  return checked;
}

/** The calls to a healthy driver rarely overlap, and about twenty can pile up before the first one times out. */
function overtakeAfterMs({ timeoutMs }: PublisherSettings): number {
  return Math.max(500, timeoutMs / 20);
}

/** Returns the labels that `refresh` was given, as a selector's term. */
export function readRefreshTerm(given: unknown = {}): Term {
  const options = readerOf(given, 'refresh');
  const segments = options.optional('segments', LABELS);
  options.refuseUnknown();
  return termOfSelector({ matchLabels: segments });
}

function readerOf(given: unknown, caller: string): OptionReader {
  if (isRecord(given)) return new OptionReader(given);
  throw new BadOption(`${caller} takes an object of options, but it was given ${describeValue(given)}`);
}

// A driver may be an instance of the host's own class, so properties that are not known here are allowed.
function readDriver(options: OptionReader, isLocal: boolean): HostDriver | DriverAddress {
  const given = options.required('driver', DRIVER);
  if (typeof given === 'string') {
    const address = parseDriverAddress(given);
    if ('expected' in address)
      throw new BadOption(`driver must be ${address.expected}, but it is ${describeValue(given)}`);
    return address;
  }
  const driver = options.section('driver', given);
  const name = driver.required('name', aString(DRIVER_NAME_RULE, isDriverName));
  if (!CAN_BE_ASKED.accepts(given)) throw new BadOption('driver.getCapacity must be a function');
  const hasTopology = driver.optional('hasTopology', BOOLEAN) ?? true;
  const nodeTopology = { ...driver.optional('nodeTopology', LABELS) };
  if (isLocal && !hasTopology) throw new BadOption('driver.hasTopology cannot be false in local mode');
  if (isLocal && Object.keys(nodeTopology).length === 0)
    throw new BadOption(
      "driver.nodeTopology is missing or empty; local mode needs this node's topology labels",
    );
  return { host: given, info: { name, hasTopology, nodeTopology } };
}

function aString(expected: string, isValid: (value: string) => boolean): OptionRule<string> {
  return { expected, accepts: (value): value is string => typeof value === 'string' && isValid(value) };
}

/** Checks for methods, and not with `instanceof`, because the host may have its own version of a package. */
function withMethods<Value>(expected: string, ...methods: (keyof Value & string)[]): OptionRule<Value> {
  const accepts = (value: unknown): value is Value =>
    Object(value) === value &&
    methods.every((name) => typeof Reflect.get(Object(value), name) === 'function');
  return { expected, accepts };
}
