// The library's public types. The build turns this file and the table of options into the package's declarations, so it
// imports nothing else from src/.
import type { KubeConfig } from '@kubernetes/client-node' with { 'resolution-mode': 'import' };
import type { Registry } from 'prom-client';
import type { LeaderElectionOptions, SharedOptions } from './options/table.ts';

export type { LeaderElectionOptions };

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

/** Each option has the same default as the sidecar's flag. docs/reference.md lists them side by side. */
export interface PublishOptions extends SharedOptions {
  /** Supplies the API server's address, the certificates to trust and the credentials. */
  kubeConfig: KubeConfig;
  /** A driver in this process, or the address of a CSI socket: a path, `unix:///path` or `host:port`. */
  driver: CapacityDriver | string;
  /** The namespace in which the CSIStorageCapacity objects are published. */
  namespace: string;
  /** `central` publishes for all nodes and is the default. `local` publishes only for `nodeName`. */
  mode?: 'central' | 'local' | undefined;
  nodeName?: string | undefined;
  /** The pod that this process runs in. It is needed unless `ownerLevel` is -1 or `owner` is `node`. */
  podName?: string | undefined;
  /** Lets only one of several replicas call the driver and write. */
  leaderElection?: boolean | LeaderElectionOptions | undefined;
  /** Receives the metrics until the publisher stops. Several publishers may share one registry. */
  registry?: Pick<Registry, 'registerMetric' | 'getSingleMetric' | 'removeSingleMetric'> | undefined;
  /** Receives the log. Without it, warnings and errors go to standard error. */
  logger?: Logger | undefined;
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
