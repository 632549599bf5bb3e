// Turns the sidecar's flags and environment variables into the publisher's options.
import { FatalError } from '../basics/errors.ts';
import { isNamespaceName, isObjectName } from '../kube/names.ts';
import { FLAG_NAMES } from '../publisher/flag-names.ts';
import { BadOption, OptionReader } from '../publisher/option-reader.ts';
import type { PublishOptions } from '../publisher/options.ts';
import { type PublisherSettings, readSettings } from '../publisher/settings.ts';
import type { Endpoint } from '../telemetry/server.ts';
import type { SidecarFlags } from './flags.ts';

export type Environment = Record<string, string | undefined>;

export class BadUsage extends FatalError {}

const MODE = '--capacity-controller-deployment-mode';

/** Returns undefined if publishing is off. */
export function settingsOf(flags: SidecarFlags, env: Environment): PublisherSettings | undefined {
  const mode = modeOf(flags);
  if (mode === 'none') return undefined;
  try {
    return readSettings(
      new OptionReader(optionsOf(flags, env, mode), (option) => FLAG_NAMES[option] ?? option),
    );
  } catch (error) {
    throw error instanceof BadOption ? new BadUsage(error.message) : error;
  }
}

function optionsOf(
  flags: SidecarFlags,
  env: Environment,
  mode: 'central' | 'local',
): Omit<PublishOptions, 'kubeConfig' | 'driver'> {
  return {
    mode,
    // These are getters, so that flags that contradict each other are reported before a missing variable is.
    get namespace() {
      return variable(env, ['POD_NAMESPACE', 'NAMESPACE'], 'metadata.namespace', isNamespaceName);
    },
    get nodeName() {
      return mode === 'local' ? variable(env, ['NODE_NAME'], 'spec.nodeName', isObjectName) : undefined;
    },
    get podName() {
      if (flags.owner.value === 'node' || flags.ownerLevel.value < 0) return undefined;
      return variable(env, ['POD_NAME'], 'metadata.name, or pass --capacity-ownerref-level=-1', isObjectName);
    },
    owner: flags.owner.value,
    ownerLevel: flags.ownerLevel.value,
    leaderElection: flags.leaderElection.value && {
      namespace: flags.leaseNamespace.value,
      labels: flags.leaseLabels.value,
      leaseDurationMs: flags.leaseDuration.value,
      renewDeadlineMs: flags.renewDeadline.value,
      retryPeriodMs: flags.retryPeriod.value,
    },
    pollIntervalMs: flags.pollInterval.value,
    timeoutMs: flags.timeout.value,
    threads: flags.threads.value,
    refreshOn: [...flags.refreshOn.value],
    driverLagMs: flags.driverLag.value,
    maxAgeMs: flags.maxAge.value,
    unregisterGraceMs: flags.unregisterGrace.value,
    forImmediateBinding: flags.forImmediateBinding.value || flags.enableCapacity.value.immediateBinding,
    skipEmpty: flags.skipEmpty.value,
    rawParameters: flags.rawParameters.value,
    reservePending: flags.reservePending.value,
    reserveTimeoutMs: flags.reserveTimeout.value,
    retryStartMs: flags.retryStart.value,
    retryMaxMs: flags.retryMax.value,
    readQps: flags.apiQps.value,
    readBurst: flags.apiBurst.value,
    writeQps: flags.writeQps.value,
    writeBurst: flags.writeBurst.value,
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
