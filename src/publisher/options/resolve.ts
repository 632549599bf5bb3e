// Resolves the options that a user gave into the settings of the publisher's parts. An option reaches the view and the
// controller under its own name, so this file deals only with those that depend on each other.
import { isRecord } from '../../basics/text.ts';
import type { ControllerSettings } from '../../capacity/context.ts';
import type { ViewSettings } from '../../capacity/view/view.ts';
import type { ElectionOptions } from '../../kube/election.ts';
import type { Chain } from '../../owner/chain.ts';
import type { Rate } from '../../queue/throttle.ts';
import { oneOf, type OptionRule } from './kinds.ts';
import { BadOption, type OptionReader } from './reader.ts';
import { ELECTION_OPTIONS, OPTIONS, type OptionValues } from './table.ts';

export interface PublisherSettings
  extends
    ViewSettings,
    ControllerSettings,
    Omit<OptionValues<typeof OPTIONS>, keyof (ViewSettings & ControllerSettings)> {
  ownedBy: { chain: Chain } | { node: string } | undefined;
  election: Omit<ElectionOptions, 'name' | 'identity'> | undefined;
  readRate: Rate;
}

/** Where the publisher runs. The sidecar finds these names in its environment, and the library in its options. */
export type PlaceName = 'namespace' | 'nodeName' | 'podName';

const ELECTION: OptionRule<boolean | object> = {
  expected: 'true, false or an object',
  accepts: (value) => typeof value === 'boolean' || isRecord(value),
};

/** Throws a BadOption if an option is invalid or contradicts another. `need` is asked only for the names in use. */
export function resolveOptions(given: OptionReader, need: (name: PlaceName) => string): PublisherSettings {
  const { nameOf } = given;
  const isLocal = given.optional('mode', oneOf('central', 'local')) === 'local';
  const election = given.optional('leaderElection', ELECTION);
  const options = given.all(OPTIONS, isLocal);
  if (isLocal && election) {
    throw new BadOption(
      `${nameOf('leaderElection')} does not go with local mode, where every copy must publish for its own node; remove it`,
    );
  }
  if (!isLocal && options.owner === 'node') {
    throw new BadOption(
      `${nameOf('owner')}=node needs local mode, because in central mode one object may serve many nodes; use ${nameOf('ownerLevel')}`,
    );
  }
  if (options.retryStartMs > options.retryMaxMs) {
    throw new BadOption(
      `${nameOf('retryStartMs')} is longer than ${nameOf('retryMaxMs')}; change one of them`,
    );
  }

  const namespace = need('namespace');
  const level = options.ownerLevel;
  return {
    ...options,
    namespace,
    nodeName: isLocal ? need('nodeName') : undefined,
    refreshOn: new Set(options.refreshOn),
    maxAgeMs: options.maxAgeMs > 0 ? options.maxAgeMs : undefined,
    reserveTimeoutMs: options.reservePending ? options.reserveTimeoutMs : undefined,
    retry: { startMs: options.retryStartMs, maxMs: options.retryMaxMs },
    readRate: { perSecond: options.readQps, burst: options.readBurst },
    writeRate: { perSecond: options.writeQps, burst: options.writeBurst },
    ownedBy:
      options.owner === 'node'
        ? { node: need('nodeName') }
        : level < 0
          ? undefined
          : { chain: { namespace, podName: need('podName'), level } },
    election: election
      ? resolveElection(given.section('leaderElection', election === true ? {} : election), namespace)
      : undefined,
  };
}

function resolveElection(given: OptionReader, ownNamespace: string): PublisherSettings['election'] {
  const { nameOf } = given;
  const { namespace = ownNamespace, labels, leaseDurationMs, ...options } = given.all(ELECTION_OPTIONS);
  given.refuseUnknown();
  if (leaseDurationMs <= options.renewDeadlineMs) {
    throw new BadOption(
      `${nameOf('leaseDurationMs')} must be longer than ${nameOf('renewDeadlineMs')}, or two leaders could write`,
    );
  }
  if (options.renewDeadlineMs <= options.retryPeriodMs) {
    throw new BadOption(
      `${nameOf('renewDeadlineMs')} must be longer than ${nameOf('retryPeriodMs')}, or no leader could renew in time`,
    );
  }
  return { ...options, namespace, labels: { ...labels }, durationMs: leaseDurationMs };
}
