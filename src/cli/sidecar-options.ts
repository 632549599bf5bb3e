// Turns the sidecar's flags and environment variables into the publisher's options.
import type { DriverAddress } from '../csi/types.ts';
import { isNamespaceName, isObjectName } from '../kube/names.ts';
import { flagOf } from '../publisher/options/flag-names.ts';
import { BadOption, OptionReader } from '../publisher/options/reader.ts';
import { type PlaceName, type PublisherSettings, resolveOptions } from '../publisher/options/resolve.ts';
import { OPTIONS } from '../publisher/options/table.ts';
import type { Endpoint } from '../telemetry/server.ts';
import { DEFAULT_SOCKET, type SidecarFlags } from './flags.ts';
import { BadUsage, type Environment } from './usage.ts';

const MODE = '--capacity-controller-deployment-mode';
const VARIABLES = {
  namespace: { names: ['POD_NAMESPACE', 'NAMESPACE'], field: 'metadata.namespace', isValid: isNamespaceName },
  nodeName: { names: ['NODE_NAME'], field: 'spec.nodeName', isValid: isObjectName },
  podName: {
    names: ['POD_NAME'],
    field: 'metadata.name, or pass --capacity-ownerref-level=-1',
    isValid: isObjectName,
  },
};

/** Returns undefined if publishing is off. */
export function settingsOf(flags: SidecarFlags, env: Environment): PublisherSettings | undefined {
  const mode = modeOf(flags);
  if (flags.provisioner.value !== undefined) checkProvisioner(flags, mode);
  if (mode === 'none') return undefined;
  const given = {
    ...flags.options,
    ...(flags.enableCapacity.value.immediateBinding && { forImmediateBinding: true }),
    mode,
    leaderElection: flags.leaderElection.value && flags.electionOptions,
  };
  try {
    return resolveOptions(new OptionReader(given, flagOf), (name) => variableFor(name, env));
  } catch (error) {
    throw error instanceof BadOption ? new BadUsage(error.message) : error;
  }
}

export function addressOf(flags: SidecarFlags): DriverAddress {
  return flags.address.value ?? { socketPath: DEFAULT_SOCKET };
}

/** The log is needed before the settings, and also if publishing is off. */
export function verbosityOf(flags: SidecarFlags): number {
  return new OptionReader(flags.options).all(OPTIONS).verbosity;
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

function checkProvisioner(flags: SidecarFlags, mode: string): void {
  if (flags.address.value)
    throw new BadUsage(
      '--provisioner publishes declared sizes without a driver, so it does not go with --csi-address; remove one of them',
    );
  if (mode === 'local')
    throw new BadUsage(
      `--provisioner does not go with local mode, because one copy publishes for all nodes; use ${MODE}=central`,
    );
}

function variableFor(place: PlaceName, env: Environment): string {
  const { names, field, isValid } = VARIABLES[place];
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
