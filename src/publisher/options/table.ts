// Every option that the sidecar and the library share. An entry gives the library's name for the option, the flag, the
// kind of value, the default and the help. The flag, the checks and the package's declarations all follow from it.
import { USAGE_KINDS } from '../../storage/usage-kinds.ts';
import { MAX_OWNER_LEVEL } from '../../owner/chain.ts';
import {
  anyOf,
  BOOLEAN,
  DURATION,
  DURATION_OR_ZERO,
  LABELS,
  oneOf,
  OPTIONAL_NAMESPACE,
  type OptionKind,
  RATE,
  wholeNumber,
} from './kinds.ts';

export interface OptionEntry<Value> {
  /** The heading in `--help`. */
  group: string;
  flag: string;
  kind: OptionKind<Value>;
  byDefault: Value;
  help: string;
  /** The default in local mode, if that differs. */
  inLocalMode: Value | undefined;
}

export type OptionTable = Record<string, OptionEntry<unknown>>;
export type OptionValues<Table extends OptionTable> = { [Name in keyof Table]: Table[Name]['byDefault'] };

export type SharedOptions = Partial<OptionValues<typeof OPTIONS>>;
export type LeaderElectionOptions = Partial<OptionValues<typeof ELECTION_OPTIONS>>;

const inGroup =
  (group: string) =>
  <Value>(
    flag: string,
    kind: OptionKind<Value>,
    byDefault: NoInfer<Value>,
    help: string,
    inLocalMode?: NoInfer<Value>,
  ): OptionEntry<Value> => ({ group, flag, kind, byDefault, help, inLocalMode });

const capacity = inGroup('Capacity:');
const driver = inGroup('Driver:');
const api = inGroup('API server:');
const election = inGroup('Leader election:');
const telemetry = inGroup('Telemetry:');

const BURST = wholeNumber(1, 1_000_000);

// prettier-ignore
export const OPTIONS = {
  threads: capacity('--capacity-threads <n>', wholeNumber(1, 10_000), 1,
    'Make up to this many GetCapacity calls at once.'),
  pollIntervalMs: capacity('--capacity-poll-interval <duration>', DURATION, 60_000,
    'Call GetCapacity this often for each pair of a StorageClass and a topology segment.'),
  refreshOn: capacity('--capacity-refresh-on <list>', anyOf(...USAGE_KINDS), USAGE_KINDS,
    'Call GetCapacity immediately after a change of PVs (volumes), PVCs (claims) or snapshots.'),
  driverLagMs: capacity('--capacity-driver-lag <duration>', DURATION_OR_ZERO, 0,
    'Allow for a driver whose answers lag behind its back end by up to this long.'),
  owner: capacity('--capacity-owner <kind>', oneOf('pod', 'node'), 'pod',
    'Use pod to have the pod or one of its owners own the objects. In local mode, use node to have the Node own them.'),
  ownerLevel: capacity('--capacity-ownerref-level <n>', wholeNumber(-1, MAX_OWNER_LEVEL), 1,
    'Choose the owner: 0 is the pod, 1 its StatefulSet or DaemonSet, and 2 its Deployment. With -1 there is no owner.'),
  forImmediateBinding: capacity('--capacity-for-immediate-binding [bool]', BOOLEAN, false,
    'Also publish for StorageClasses whose volumeBindingMode is Immediate.'),
  skipEmpty: capacity('--capacity-skip-empty [bool]', BOOLEAN, false,
    'Keep no object for a pair whose capacity is zero.'),
  rawParameters: capacity('--capacity-raw-parameters [bool]', BOOLEAN, false,
    'Also send the StorageClass parameters that begin with csi.storage.k8s.io/ to the driver.'),
  maxAgeMs: capacity('--capacity-max-age <duration>', DURATION_OR_ZERO, 0,
    'Publish zero for a pair whose calls have failed for this long. With 0, the last value stays.'),
  unregisterGraceMs: capacity('--capacity-unregister-grace <duration>', DURATION_OR_ZERO, 10_000,
    "Keep a node's objects for this long after the driver has unregistered from the node."),
  reservePending: capacity('--capacity-reserve-pending [bool]', BOOLEAN, false,
    'Subtract the PVCs that have a selected node but no PV yet.'),
  reserveTimeoutMs: capacity('--capacity-reserve-timeout <duration>', DURATION, 300_000,
    'Stop subtracting a PVC if it has no PV after this long.'),

  timeoutMs: driver('--timeout <duration>', DURATION, 10_000,
    'Give up a call to the driver after this long.'),
  retryStartMs: driver('--retry-interval-start <duration>', DURATION, 1000,
    'Wait this long before the first retry of a failed call or write.'),
  retryMaxMs: driver('--retry-interval-max <duration>', DURATION, 300_000,
    'Wait at most this long between retries.'),

  readQps: api('--kube-api-qps <rate>', RATE, 5,
    'Send at most this many reads a second, after the first lists.'),
  readBurst: api('--kube-api-burst <n>', BURST, 10,
    'Allow this many reads in a burst.'),
  // In local mode these are lower, because every node's copy has the rate to itself.
  writeQps: api('--kube-api-capacity-qps <rate>', RATE, 50,
    'Write at most this many objects a second.', 1),
  writeBurst: api('--kube-api-capacity-burst <n>', BURST, 100,
    'Allow this many writes in a burst.', 5),

  metricsPerSegment: telemetry('--metrics-per-segment [bool]', BOOLEAN, false,
    'Add a series for each pair of a StorageClass and a topology segment.'),
  verbosity: telemetry('-v, --v <level>', wholeNumber(0, 1000), 0,
    'Level 2 logs writes, level 4 also watches, and level 5 also calls to the driver.'),
};

/** The library takes these in the object `leaderElection`. */
// prettier-ignore
export const ELECTION_OPTIONS = {
  namespace: election('--leader-election-namespace <name>', OPTIONAL_NAMESPACE, undefined,
    "Keep the Lease in this namespace, instead of the pod's."),
  leaseDurationMs: election('--leader-election-lease-duration <duration>', DURATION, 15_000,
    'Take over if the leader has not renewed the Lease for this long.'),
  renewDeadlineMs: election('--leader-election-renew-deadline <duration>', DURATION, 10_000,
    'As the leader, stop writing if the Lease could not be renewed for this long.'),
  retryPeriodMs: election('--leader-election-retry-period <duration>', DURATION, 5000,
    'Renew the Lease this often.'),
  labels: election('--leader-election-labels <labels>', LABELS, {},
    'Put these labels on the Lease.'),
};
