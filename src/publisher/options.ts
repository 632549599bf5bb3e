// The library's public types. The build turns this file into the package's declarations, so it imports nothing from src/.
import type { KubeConfig } from '@kubernetes/client-node' with { 'resolution-mode': 'import' };
import type { Registry } from 'prom-client';

export interface CapacityRequest {
  /** The parameters of the StorageClass. */
  parameters: Record<string, string>;
  /** The topology labels of the segment. It is empty for a driver without topology. */
  segments: Record<string, string>;
  /** Aborts when `timeoutMs` has passed, or when the publisher stops. */
  signal: AbortSignal;
}

/** Both amounts are whole numbers of bytes. */
export interface CapacityAnswer {
  capacity: bigint | number;
  /** The size of the largest volume that can be created, if that differs from `capacity`. */
  maximumVolumeSize?: bigint | number | undefined;
}

/** A CSI driver that runs in the same process as the publisher. */
export interface CapacityDriver {
  /** The name that StorageClasses give as their `provisioner`. */
  name: string;
  getCapacity(request: CapacityRequest): CapacityAnswer | Promise<CapacityAnswer>;
  /** Set this to false if every node can reach every volume. The default is true. */
  hasTopology?: boolean | undefined;
  /** Local mode needs this. It is the topology that the driver's NodeGetInfo returns. */
  nodeTopology?: Record<string, string> | undefined;
}

/** `console` and winston's loggers fit this type as they are. */
export interface Logger {
  error(message: string, fields: Record<string, string | number | boolean>): unknown;
  warn(message: string, fields: Record<string, string | number | boolean>): unknown;
  info(message: string, fields: Record<string, string | number | boolean>): unknown;
  /** Receives the lines that `verbosity` turns on. Without it, they go to `info`. */
  debug?(message: string, fields: Record<string, string | number | boolean>): unknown;
}

export interface LeaderElectionOptions {
  /** The namespace of the Lease. The default is the publisher's namespace. */
  namespace?: string | undefined;
  /** Labels to put on the Lease. */
  labels?: Record<string, string> | undefined;
  /** How long a standby waits for a leader that has stopped renewing the Lease. */
  leaseDurationMs?: number | undefined;
  /** How long a leader goes on writing when it cannot renew the Lease. */
  renewDeadlineMs?: number | undefined;
  /** The time between renewals. */
  retryPeriodMs?: number | undefined;
}

/** Each option has the same default as the sidecar's flag. docs/library.md lists them side by side. */
export interface PublishOptions {
  /** Supplies the API server's address, the certificates to trust and the credentials. */
  kubeConfig: KubeConfig;
  /** A driver in this process, or the address of a CSI socket: a path, `unix:///path` or `host:port`. */
  driver: CapacityDriver | string;
  /** The namespace in which the CSIStorageCapacity objects are published. */
  namespace: string;
  /** `central` publishes for all nodes and is the default. `local` publishes only for `nodeName`. */
  mode?: 'central' | 'local' | undefined;
  nodeName?: string | undefined;
  /** Whether the objects belong to the pod or one of its owners, or, in local mode, to the Node. */
  owner?: 'pod' | 'node' | undefined;
  /** 0 is the pod, 1 (the default) its StatefulSet or DaemonSet, and 2 its Deployment. With -1 there is no owner. */
  ownerLevel?: number | undefined;
  /** The pod that this process runs in. It is needed unless `ownerLevel` is -1 or `owner` is `node`. */
  podName?: string | undefined;
  /** Lets only one of several replicas call the driver and write. */
  leaderElection?: boolean | LeaderElectionOptions | undefined;

  /** How often the driver is asked for each pair of a StorageClass and a segment. */
  pollIntervalMs?: number | undefined;
  /** How long one call to the driver may take. */
  timeoutMs?: number | undefined;
  /** How many calls to the driver may run at once. */
  threads?: number | undefined;
  /** The kinds of object whose changes make the publisher ask the driver immediately. */
  refreshOn?: readonly ('volumes' | 'claims' | 'snapshots')[] | undefined;
  /** How far the driver's answers may lag behind its back end. */
  driverLagMs?: number | undefined;
  /** Publishes zero for a pair whose calls have failed for this long. With 0, the last value stays. */
  maxAgeMs?: number | undefined;
  /** How long a node's objects are kept after the driver has unregistered from it. */
  unregisterGraceMs?: number | undefined;
  /** Also publishes for StorageClasses whose `volumeBindingMode` is `Immediate`. */
  forImmediateBinding?: boolean | undefined;
  /** Keeps no object for a pair whose capacity is zero. */
  skipEmpty?: boolean | undefined;
  /** Also passes the parameters that begin with `csi.storage.k8s.io/` to the driver. */
  rawParameters?: boolean | undefined;
  /** Subtracts the PVCs that have a selected node but no PV yet. */
  reservePending?: boolean | undefined;
  /** How long such a reservation waits for its PV. */
  reserveTimeoutMs?: number | undefined;
  /** The first wait after a failed call or write. */
  retryStartMs?: number | undefined;
  /** The longest wait after a failed call or write. */
  retryMaxMs?: number | undefined;
  /** Reads from the API server per second, after the first lists. `Infinity` sets no limit. */
  readQps?: number | undefined;
  readBurst?: number | undefined;
  /** Writes of CSIStorageCapacity objects per second. `Infinity` sets no limit. */
  writeQps?: number | undefined;
  writeBurst?: number | undefined;

  /** Receives the metrics until the publisher stops. Several publishers may share one registry. */
  registry?: Pick<Registry, 'registerMetric' | 'getSingleMetric' | 'removeSingleMetric'> | undefined;
  /** Adds a series for each pair of a StorageClass and a segment. */
  metricsPerSegment?: boolean | undefined;
  /** Receives the log. Without it, nothing is logged. */
  logger?: Logger | undefined;
  /** Level 2 logs writes, level 4 also watches, and level 5 also calls to the driver. */
  verbosity?: number | undefined;
  /** Cancels the start. Once the publisher has started, aborting is the same as calling `stop()`. */
  signal?: AbortSignal | undefined;
}

export interface Publisher {
  /** Whether this publisher is the one that calls the driver and writes. */
  readonly isLeader: boolean;
  /**
   * Resolves when the publisher has stopped. It rejects if the publisher had to stop by itself, as when another driver
   * appears on the socket. That error is also logged, and it never becomes an unhandled rejection.
   */
  readonly stopped: Promise<void>;
  /** Asks the driver again, for all segments or for those that have all the given topology labels. */
  refresh(only?: { segments?: Record<string, string> | undefined }): void;
  /** Releases the Lease and closes all connections. The objects stay. It never rejects, and may be called again. */
  stop(): Promise<void>;
}
