// Checks the flags and the environment against each other, and turns them into settings.
import { FatalError } from '../basics/errors.ts';
import type { ControllerSettings } from '../capacity/context.ts';
import type { ViewSettings } from '../capacity/view/view.ts';
import type { ElectionOptions } from '../kube/election.ts';
import { isNamespaceName, isObjectName } from '../kube/names.ts';
import type { Chain } from '../owner/chain.ts';
import type { Rate } from '../queue/throttle.ts';
import type { Endpoint } from '../telemetry/server.ts';
import type { SidecarFlags } from './flags.ts';

export type Environment = Record<string, string | undefined>;

export interface Settings {
  view: ViewSettings;
  controller: ControllerSettings;
  owner: { chain: Chain } | { node: string } | undefined;
  election: Omit<ElectionOptions, 'name' | 'identity'> | undefined;
  readRate: Rate;
}

export class BadUsage extends FatalError {}

const MODE = '--capacity-controller-deployment-mode';

/** Undefined if publishing is off. */
export function settingsOf(flags: SidecarFlags, env: Environment): Settings | undefined {
  const mode = modeOf(flags);
  if (mode === 'none') return undefined;
  const isLocal = mode === 'local';
  if (isLocal && flags.leaderElection.value) {
    throw new BadUsage(
      '--leader-election does not go with local mode, where every copy must publish for its own node; remove it',
    );
  }
  if (!isLocal && flags.owner.value === 'node') {
    throw new BadUsage(
      '--capacity-owner=node needs local mode, as a central object may serve many nodes; use --capacity-ownerref-level',
    );
  }
  const retry = { startMs: flags.retryStart.value, maxMs: flags.retryMax.value };
  if (retry.startMs > retry.maxMs)
    throw new BadUsage('--retry-interval-start is longer than --retry-interval-max; change one of them');

  const namespace = variable(env, ['POD_NAMESPACE', 'NAMESPACE'], 'metadata.namespace', isNamespaceName);
  const nodeName = isLocal ? variable(env, ['NODE_NAME'], 'spec.nodeName', isObjectName) : undefined;
  return {
    view: {
      namespace,
      nodeName,
      forImmediateBinding:
        flags.forImmediateBinding.value || (flags.enableCapacity.value.immediateBinding ?? false),
      rawParameters: flags.rawParameters.value,
      unregisterGraceMs: flags.unregisterGrace.value,
      refreshOn: flags.refreshOn.value,
      reserveTimeoutMs: flags.reservePending.value ? flags.reserveTimeout.value : undefined,
      driverLagMs: flags.driverLag.value,
      retry,
    },
    controller: {
      threads: flags.threads.value,
      callTimeoutMs: flags.timeout.value,
      pollIntervalMs: flags.pollInterval.value,
      driverLagMs: flags.driverLag.value,
      maxAgeMs: flags.maxAge.value > 0 ? flags.maxAge.value : undefined,
      skipEmpty: flags.skipEmpty.value,
      retry,
      writeRate: {
        perSecond: flags.writeQps.value ?? (isLocal ? 1 : 50),
        burst: flags.writeBurst.value ?? (isLocal ? 5 : 100),
      },
    },
    owner:
      nodeName !== undefined && flags.owner.value === 'node'
        ? { node: nodeName }
        : chainOf(flags, env, namespace),
    election: flags.leaderElection.value ? electionOf(flags, namespace) : undefined,
    readRate: { perSecond: flags.apiQps.value, burst: flags.apiBurst.value },
  };
}

export function endpointOf(flags: SidecarFlags): Endpoint | undefined {
  const given = [flags.httpEndpoint.value, flags.metricsAddress.value].filter(
    (address) => typeof address === 'object',
  );
  if (given.length > 1)
    throw new BadUsage('--metrics-address is the older spelling of --http-endpoint; give only one of them');
  return given[0] && { ...given[0], metricsPath: flags.metricsPath.value };
}

function modeOf(flags: SidecarFlags): 'none' | 'central' | 'local' {
  const { on, central } = flags.enableCapacity.value;
  const onNode = flags.nodeDeployment.value;
  const mode = flags.mode.value ?? (!on ? 'none' : onNode && !central ? 'local' : 'central');
  if (on === (mode === 'none') || (central && mode !== 'central')) {
    throw new BadUsage(`--enable-capacity contradicts ${MODE}=${mode}; give only one of them`);
  }
  if (onNode && mode === 'central')
    throw new BadUsage(`--node-deployment contradicts central mode; remove it, or use ${MODE}=local`);
  return mode;
}

function chainOf(flags: SidecarFlags, env: Environment, namespace: string): { chain: Chain } | undefined {
  const level = flags.ownerLevel.value;
  if (level < 0) return undefined;
  const podName = variable(
    env,
    ['POD_NAME'],
    'metadata.name, or pass --capacity-ownerref-level=-1',
    isObjectName,
  );
  return { chain: { namespace, podName, level } };
}

function electionOf(flags: SidecarFlags, podNamespace: string): Settings['election'] {
  const durationMs = flags.leaseDuration.value;
  const renewDeadlineMs = flags.renewDeadline.value;
  const retryPeriodMs = flags.retryPeriod.value;
  if (durationMs <= renewDeadlineMs) {
    throw new BadUsage(
      '--leader-election-lease-duration must be longer than --leader-election-renew-deadline, or two leaders could write',
    );
  }
  if (renewDeadlineMs <= retryPeriodMs) {
    throw new BadUsage(
      '--leader-election-renew-deadline must be longer than --leader-election-retry-period, or no leader could renew in time',
    );
  }
  return {
    namespace: flags.leaseNamespace.value ?? podNamespace,
    labels: flags.leaseLabels.value ?? {},
    durationMs,
    renewDeadlineMs,
    retryPeriodMs,
  };
}

function variable(
  env: Environment,
  names: string[],
  field: string,
  isValid: (value: string) => boolean,
): string {
  const remedy = `set it with the downward API from ${field}`;
  for (const name of names) {
    const value = env[name];
    if (!value) continue;
    if (isValid(value)) return value;
    throw new BadUsage(
      `the environment variable ${name} is ${JSON.stringify(value)}, which is not a valid name; ${remedy}`,
    );
  }
  throw new BadUsage(`the environment variable ${names.join(' or ')} is missing; ${remedy}`);
}
