// The publisher's defaults and the checks on its options. The library and the sidecar's flags both go through this file.
import { isRecord } from '../basics/text.ts';
import type { ControllerSettings } from '../capacity/context.ts';
import { USAGE_KINDS, type UsageKind } from '../capacity/view/usage.ts';
import type { ViewSettings } from '../capacity/view/view.ts';
import type { ElectionOptions } from '../kube/election.ts';
import { isNamespaceName, isObjectName } from '../kube/names.ts';
import { type Chain, MAX_OWNER_LEVEL } from '../owner/chain.ts';
import type { Rate } from '../queue/throttle.ts';
import {
  aNumber,
  aString,
  aWholeNumber,
  BadOption,
  BOOLEAN,
  LABELS,
  oneOf,
  type OptionReader,
  type OptionRule,
} from './option-reader.ts';

export interface PublisherSettings {
  view: ViewSettings;
  controller: ControllerSettings;
  owner: { chain: Chain } | { node: string } | undefined;
  election: Omit<ElectionOptions, 'name' | 'identity'> | undefined;
  readRate: Rate;
}

export const DEFAULTS = {
  owner: 'pod',
  ownerLevel: 1,
  threads: 1,
  pollIntervalMs: 60_000,
  timeoutMs: 10_000,
  refreshOn: USAGE_KINDS,
  driverLagMs: 0,
  maxAgeMs: 0,
  unregisterGraceMs: 10_000,
  reserveTimeoutMs: 300_000,
  retryStartMs: 1000,
  retryMaxMs: 300_000,
  readQps: 5,
  readBurst: 10,
  // In local mode, every node's copy has this rate to itself.
  writeQps: { central: 50, local: 1 },
  writeBurst: { central: 100, local: 5 },
  leaseDurationMs: 15_000,
  renewDeadlineMs: 10_000,
  retryPeriodMs: 5000,
  verbosity: 0,
} as const;

export const RANGES = {
  threads: [1, 10_000],
  ownerLevel: [-1, MAX_OWNER_LEVEL],
  burst: [1, 1_000_000],
  verbosity: [0, 1000],
} as const;

const DURATION = aNumber('a number of milliseconds, at least 1', (ms) => ms >= 1 && ms < Infinity);
const DURATION_OR_ZERO = aNumber('a number of milliseconds, or 0', (ms) => ms >= 0 && ms < Infinity);
const RATE = aNumber('a number above 0, or Infinity for no limit', (perSecond) => perSecond > 0);
const BURST = aWholeNumber(RANGES.burst);
const NAMESPACE = aString('the name of a namespace', isNamespaceName);
const KINDS: OptionRule<UsageKind[]> = {
  expected: `an array with any of ${USAGE_KINDS.join(', ')}`,
  accepts: (value): value is UsageKind[] =>
    Array.isArray(value) && value.every(oneOf(...USAGE_KINDS).accepts),
};
const ELECTION: OptionRule<boolean | object> = {
  expected: 'true, false or an object',
  accepts: (value) => typeof value === 'boolean' || isRecord(value),
};

/** Fills in the defaults. It throws a BadOption if an option is invalid or contradicts another. */
export function readSettings(options: OptionReader): PublisherSettings {
  const { nameOf } = options;
  const mode = options.optional('mode', oneOf('central', 'local')) ?? 'central';
  const election = options.optional('leaderElection', ELECTION);
  const ownerKind = options.optional('owner', oneOf('pod', 'node')) ?? DEFAULTS.owner;
  if (mode === 'local' && election) {
    throw new BadOption(
      `${nameOf('leaderElection')} does not go with local mode, where every copy must publish for its own node; remove it`,
    );
  }
  if (mode === 'central' && ownerKind === 'node') {
    throw new BadOption(
      `${nameOf('owner')}=node needs local mode, because in central mode one object may serve many nodes; use ${nameOf('ownerLevel')}`,
    );
  }
  const retry = {
    startMs: options.optional('retryStartMs', DURATION) ?? DEFAULTS.retryStartMs,
    maxMs: options.optional('retryMaxMs', DURATION) ?? DEFAULTS.retryMaxMs,
  };
  if (retry.startMs > retry.maxMs)
    throw new BadOption(
      `${nameOf('retryStartMs')} is longer than ${nameOf('retryMaxMs')}; change one of them`,
    );

  const namespace = options.required('namespace', NAMESPACE);
  const nodeName = readNodeName(options, mode);
  const driverLagMs = options.optional('driverLagMs', DURATION_OR_ZERO) ?? DEFAULTS.driverLagMs;
  const maxAgeMs = options.optional('maxAgeMs', DURATION_OR_ZERO) ?? DEFAULTS.maxAgeMs;
  const reserveTimeoutMs = options.optional('reserveTimeoutMs', DURATION) ?? DEFAULTS.reserveTimeoutMs;
  return {
    view: {
      namespace,
      nodeName,
      forImmediateBinding: options.optional('forImmediateBinding', BOOLEAN) ?? false,
      rawParameters: options.optional('rawParameters', BOOLEAN) ?? false,
      unregisterGraceMs:
        options.optional('unregisterGraceMs', DURATION_OR_ZERO) ?? DEFAULTS.unregisterGraceMs,
      refreshOn: new Set(options.optional('refreshOn', KINDS) ?? DEFAULTS.refreshOn),
      reserveTimeoutMs: options.optional('reservePending', BOOLEAN) ? reserveTimeoutMs : undefined,
      driverLagMs,
      retry,
    },
    controller: {
      threads: options.optional('threads', aWholeNumber(RANGES.threads)) ?? DEFAULTS.threads,
      callTimeoutMs: options.optional('timeoutMs', DURATION) ?? DEFAULTS.timeoutMs,
      pollIntervalMs: options.optional('pollIntervalMs', DURATION) ?? DEFAULTS.pollIntervalMs,
      driverLagMs,
      maxAgeMs: maxAgeMs > 0 ? maxAgeMs : undefined,
      skipEmpty: options.optional('skipEmpty', BOOLEAN) ?? false,
      retry,
      writeRate: {
        perSecond: options.optional('writeQps', RATE) ?? DEFAULTS.writeQps[mode],
        burst: options.optional('writeBurst', BURST) ?? DEFAULTS.writeBurst[mode],
      },
    },
    owner: readOwner(options, namespace, ownerKind === 'node' ? nodeName : undefined),
    election: election
      ? readElection(options.section('leaderElection', election === true ? {} : election), namespace)
      : undefined,
    readRate: {
      perSecond: options.optional('readQps', RATE) ?? DEFAULTS.readQps,
      burst: options.optional('readBurst', BURST) ?? DEFAULTS.readBurst,
    },
  };
}

function readNodeName(options: OptionReader, mode: 'central' | 'local'): string | undefined {
  const rule = aString('the name of a Node', isObjectName);
  if (mode === 'local') return options.required('nodeName', rule, 'local mode needs the name of this Node');
  if (options.optional('nodeName', rule) === undefined) return undefined;
  throw new BadOption(
    `${options.nameOf('nodeName')} is only for local mode; set ${options.nameOf('mode')} to local, or remove it`,
  );
}

function readOwner(
  options: OptionReader,
  namespace: string,
  node: string | undefined,
): PublisherSettings['owner'] {
  const level = options.optional('ownerLevel', aWholeNumber(RANGES.ownerLevel)) ?? DEFAULTS.ownerLevel;
  const rule = aString('the name of a Pod', isObjectName);
  if (node !== undefined || level < 0) {
    options.optional('podName', rule);
    return node === undefined ? undefined : { node };
  }
  const advice = `give the name of this Pod, or set ${options.nameOf('ownerLevel')} to -1 for objects without an owner`;
  return { chain: { namespace, podName: options.required('podName', rule, advice), level } };
}

function readElection(options: OptionReader, ownNamespace: string): PublisherSettings['election'] {
  const { nameOf } = options;
  const namespace = options.optional('namespace', NAMESPACE) ?? ownNamespace;
  const labels = { ...options.optional('labels', LABELS) };
  const durationMs = options.optional('leaseDurationMs', DURATION) ?? DEFAULTS.leaseDurationMs;
  const renewDeadlineMs = options.optional('renewDeadlineMs', DURATION) ?? DEFAULTS.renewDeadlineMs;
  const retryPeriodMs = options.optional('retryPeriodMs', DURATION) ?? DEFAULTS.retryPeriodMs;
  options.refuseUnknown();
  if (durationMs <= renewDeadlineMs) {
    throw new BadOption(
      `${nameOf('leaseDurationMs')} must be longer than ${nameOf('renewDeadlineMs')}, or two leaders could write`,
    );
  }
  if (renewDeadlineMs <= retryPeriodMs) {
    throw new BadOption(
      `${nameOf('renewDeadlineMs')} must be longer than ${nameOf('retryPeriodMs')}, or no leader could renew in time`,
    );
  }
  return { namespace, labels, durationMs, renewDeadlineMs, retryPeriodMs };
}
