// The sidecar's flags. The defaults and ranges that the library shares come from publisher/settings.ts.
import type { Command } from 'commander';
import { DEFAULTS, RANGES } from '../publisher/settings.ts';
import { formatDuration as spell } from './duration.ts';
import { FlagSet } from './flag-set.ts';
import * as parse from './values.ts';

export type SidecarFlags = ReturnType<typeof declareSidecarFlags>;

const count = parse.integer(...RANGES.burst);

// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- the table is its own type
export function declareSidecarFlags(command: Command) {
  const all = new FlagSet(command);
  const mode = all.group('Mode:');
  const capacity = all.group('Capacity:');
  const driver = all.group('Driver:');
  const api = all.group('API server:');
  const election = all.group('Leader election:');
  const telemetry = all.group('Telemetry:');
  // prettier-ignore
  return {
    mode: mode.optional('--capacity-controller-deployment-mode <mode>', parse.oneOf('none', 'central', 'local'), 'Use central to publish for all nodes, local to publish for this node only, or none to publish nothing. (default: none)'),
    enableCapacity: mode.repeatable<parse.CapacitySwitch>('--enable-capacity [what]', parse.capacitySwitch, {}, 'Turn publishing on, as in csi-provisioner. It takes true, false, central or immediate-binding, and may be repeated.'),
    nodeDeployment: mode.toggle('--node-deployment', 'Make --enable-capacity choose local mode.'),

    threads: capacity.withDefault('--capacity-threads <n>', parse.integer(...RANGES.threads), String(DEFAULTS.threads), 'Make up to this many GetCapacity calls at once.'),
    pollInterval: capacity.withDefault('--capacity-poll-interval <duration>', parse.duration, spell(DEFAULTS.pollIntervalMs), 'Call GetCapacity this often for each pair of a StorageClass and a topology segment.'),
    refreshOn: capacity.withDefault('--capacity-refresh-on <list>', parse.usageKinds, DEFAULTS.refreshOn.join(','), 'Call GetCapacity immediately after a change of PVs (volumes), PVCs (claims) or snapshots. Use none to only poll.'),
    driverLag: capacity.withDefault('--capacity-driver-lag <duration>', parse.durationOrZero, spell(DEFAULTS.driverLagMs), "Allow for a driver whose answers lag behind its back end by up to this long."),
    owner: capacity.withDefault('--capacity-owner <kind>', parse.oneOf('pod', 'node'), DEFAULTS.owner, 'Use pod to have the pod or one of its owners own the objects. In local mode, use node to have the Node own them.'),
    ownerLevel: capacity.withDefault('--capacity-ownerref-level <n>', parse.integer(...RANGES.ownerLevel), String(DEFAULTS.ownerLevel), 'Choose the owner: 0 is the pod, 1 its StatefulSet or DaemonSet, and 2 its Deployment. With -1 there is no owner.'),
    forImmediateBinding: capacity.toggle('--capacity-for-immediate-binding', 'Also publish for StorageClasses whose volumeBindingMode is Immediate.'),
    skipEmpty: capacity.toggle('--capacity-skip-empty', 'Keep no object for a pair whose capacity is zero.'),
    rawParameters: capacity.toggle('--capacity-raw-parameters', 'Also send the StorageClass parameters that begin with csi.storage.k8s.io/ to the driver.'),
    maxAge: capacity.withDefault('--capacity-max-age <duration>', parse.durationOrZero, spell(DEFAULTS.maxAgeMs), 'Publish zero for a pair whose calls have failed for this long. With 0, the last value stays.'),
    unregisterGrace: capacity.withDefault('--capacity-unregister-grace <duration>', parse.durationOrZero, spell(DEFAULTS.unregisterGraceMs), "Keep a node's objects for this long after the driver has unregistered from the node."),
    reservePending: capacity.toggle('--capacity-reserve-pending', 'Subtract the PVCs that have a selected node but no PV yet.'),
    reserveTimeout: capacity.withDefault('--capacity-reserve-timeout <duration>', parse.duration, spell(DEFAULTS.reserveTimeoutMs), 'Stop subtracting a PVC if it has no PV after this long.'),

    address: driver.withDefault('--csi-address <address>', parse.driverAddress, '/run/csi/socket', 'Connect to the driver at this path, unix:///path or host:port.'),
    timeout: driver.withDefault('--timeout <duration>', parse.duration, spell(DEFAULTS.timeoutMs), 'Give up a call to the driver after this long.'),
    retryStart: driver.withDefault('--retry-interval-start <duration>', parse.duration, spell(DEFAULTS.retryStartMs), 'Wait this long before the first retry of a failed call or write.'),
    retryMax: driver.withDefault('--retry-interval-max <duration>', parse.duration, spell(DEFAULTS.retryMaxMs), 'Wait at most this long between retries.'),

    kubeconfig: api.optional('--kubeconfig <file>', parse.text, "Read the cluster's address and credentials from this file. (default: KUBECONFIG, else the pod's service account)"),
    master: api.optional('--master <url>', parse.text, 'Connect to the API server at this address instead.'),
    apiQps: api.withDefault('--kube-api-qps <rate>', parse.rate, String(DEFAULTS.readQps), 'Send at most this many reads a second, after the first lists. With -1 there is no limit.'),
    apiBurst: api.withDefault('--kube-api-burst <n>', count, String(DEFAULTS.readBurst), 'Allow this many reads in a burst.'),
    writeQps: api.optional('--kube-api-capacity-qps <rate>', parse.rate, `Write at most this many objects a second. With -1 there is no limit. (default: ${DEFAULTS.writeQps.central}, in local mode ${DEFAULTS.writeQps.local})`),
    writeBurst: api.optional('--kube-api-capacity-burst <n>', count, `Allow this many writes in a burst. (default: ${DEFAULTS.writeBurst.central}, in local mode ${DEFAULTS.writeBurst.local})`),

    leaderElection: election.toggle('--leader-election', 'Let only one replica call the driver and write.'),
    leaseNamespace: election.optional('--leader-election-namespace <name>', parse.namespace, "Keep the Lease in this namespace. (default: the pod's namespace)"),
    leaseDuration: election.withDefault('--leader-election-lease-duration <duration>', parse.duration, spell(DEFAULTS.leaseDurationMs), 'Take over if the leader has not renewed the Lease for this long.'),
    renewDeadline: election.withDefault('--leader-election-renew-deadline <duration>', parse.duration, spell(DEFAULTS.renewDeadlineMs), 'As the leader, stop writing if the Lease could not be renewed for this long.'),
    retryPeriod: election.withDefault('--leader-election-retry-period <duration>', parse.duration, spell(DEFAULTS.retryPeriodMs), 'Renew the Lease this often.'),
    leaseLabels: election.optional('--leader-election-labels <labels>', parse.labels, 'Put these labels on the Lease. Write them as key:value,key:value.'),

    httpEndpoint: telemetry.optional('--http-endpoint <address>', parse.listenAddress, 'Serve metrics and health checks at this address, such as :8080. (default: nowhere)'),
    metricsAddress: telemetry.optional('--metrics-address <address>', parse.listenAddress, 'This is the older spelling of --http-endpoint.'),
    metricsPath: telemetry.withDefault('--metrics-path <path>', parse.metricsPath, '/metrics', 'Serve the metrics at this path.'),
    metricsPerSegment: telemetry.toggle('--metrics-per-segment', 'Add a series for each pair of a StorageClass and a topology segment.'),
    verbosity: telemetry.withDefault('-v, --v <level>', parse.integer(...RANGES.verbosity), String(DEFAULTS.verbosity), 'Level 2 logs writes, level 4 also watches, and level 5 also calls to the driver.'),
    logFormat: telemetry.withDefault('--logging-format <format>', parse.oneOf('text', 'json'), 'text', 'Write the log as text or as json.'),
  };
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

  Why is my pod pending?
    csi-capacity explain pod/db-0 -n shop`;
