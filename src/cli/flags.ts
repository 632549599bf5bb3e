// The sidecar's flags. Those that the library shares come from the table of options.
import type { Command } from 'commander';
import { ELECTION_OPTIONS, type OptionEntry, OPTIONS, type OptionTable } from '../publisher/options/table.ts';
import { FlagSet } from './flag-set.ts';
import * as parse from './values.ts';

export const DEFAULT_SOCKET = '/run/csi/socket';

export type SidecarFlags = ReturnType<typeof declareSidecarFlags>;

// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- the table is its own type
export function declareSidecarFlags(command: Command) {
  const all = new FlagSet(command);
  const mode = all.group('Mode:');
  const driver = all.group('Driver:');
  const api = all.group('API server:');
  const election = all.group('Leader election:');
  const telemetry = all.group('Telemetry:');
  // prettier-ignore
  return {
    mode: mode.optional('--capacity-controller-deployment-mode <mode>', parse.oneOf('none', 'central', 'local'), 'Use central to publish for all nodes, local to publish for this node only, or none to publish nothing. (default: none)'),
    enableCapacity: mode.repeatable<parse.CapacitySwitch>('--enable-capacity [what]', parse.capacitySwitch, {}, 'Turn publishing on, as in csi-provisioner. It takes true, false, central or immediate-binding, and may be repeated.'),
    nodeDeployment: mode.toggle('--node-deployment', 'Make --enable-capacity choose local mode.'),

    address: driver.optional('--csi-address <address>', parse.driverAddress, `Connect to the driver at this path, unix:///path or host:port. (default: ${DEFAULT_SOCKET})`),
    provisioner: driver.optional('--provisioner <name>', parse.provisionerName, "Use no driver, and publish the sizes that this provisioner's StorageClasses declare in the annotation csi-capacity/size."),

    kubeconfig: api.optional('--kubeconfig <file>', parse.text, "Read the cluster's address and credentials from this file. (default: KUBECONFIG, else the pod's service account)"),
    master: api.optional('--master <url>', parse.text, 'Connect to the API server at this address instead.'),

    leaderElection: election.toggle('--leader-election', 'Let only one replica call the driver and write.'),

    httpEndpoint: telemetry.optional('--http-endpoint <address>', parse.listenAddress, 'Serve metrics and health checks at this address, such as :8080. (default: nowhere)'),
    metricsAddress: telemetry.optional('--metrics-address <address>', parse.listenAddress, 'This is the older spelling of --http-endpoint.'),
    metricsPath: telemetry.withDefault('--metrics-path <path>', parse.metricsPath, '/metrics', 'Serve the metrics at this path.'),
    logFormat: telemetry.withDefault('--logging-format <format>', parse.oneOf('text', 'json'), 'text', 'Write the log as text or as json.'),

    options: declareTable(all, OPTIONS),
    electionOptions: declareTable(all, ELECTION_OPTIONS),
  };
}

/** Returns an object that receives the flags that are given, in the form in which the library takes them. */
function declareTable(flags: FlagSet, table: OptionTable): Record<string, unknown> {
  const given: Record<string, unknown> = {};
  for (const [name, entry] of Object.entries(table)) {
    const read = parse.ofKind(entry.kind);
    flags.group(entry.group).optional(entry.flag, (text) => (given[name] = read(text)), helpOf(entry));
  }
  return given;
}

function helpOf({ help, kind, byDefault, inLocalMode }: OptionEntry<unknown>): string {
  const local = inLocalMode === undefined ? '' : `, in local mode ${kind.toText?.(inLocalMode) ?? ''}`;
  const defaults = kind.toText && `(default: ${kind.toText(byDefault)}${local})`;
  return [help, kind.hint, defaults].filter(Boolean).join(' ');
}

export const SIDECAR_HELP = `
Environment:
  POD_NAMESPACE, NAMESPACE  The objects are published in this namespace.
  POD_NAME                  The owner is found from this pod, unless the level is -1.
  NODE_NAME                 Local mode publishes for this node.

Examples:
  Beside a driver's controller, in a Deployment with two replicas:
    csi-capacity --capacity-controller-deployment-mode=central \\
      --csi-address=/csi/csi.sock --capacity-ownerref-level=2 --leader-election

  On every node, in a DaemonSet:
    csi-capacity --capacity-controller-deployment-mode=local \\
      --csi-address=/csi/csi.sock --capacity-owner=node

  For a provisioner that reports no capacity, in a Deployment of its own:
    csi-capacity --capacity-controller-deployment-mode=central \\
      --provisioner=rancher.io/local-path --capacity-ownerref-level=2 --leader-election

  Why is my pod pending?
    csi-capacity explain pod/db-0 -n shop`;
