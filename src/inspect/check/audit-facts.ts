// What the audit of a driver needs. `status` and `explain` gather it too, but only the parts that they show.
import type { ClaimObject } from '../../kube/resources.ts';
import type { NodeSizes } from '../../storage/sizes.ts';
import type { Breakdowns } from '../breakdown.ts';
import type { DriverFailure } from '../failures.ts';
import type { GateStatus } from '../gate-status.ts';
import type { StoppedPublisher } from '../publishers.ts';
import type { FailedReads } from '../reader.ts';
import type { ClusterSnapshot } from '../snapshot.ts';
import type { DriverRegistration } from '../sources.ts';
import type { ProvisioningFailure } from '../unbound-claims.ts';
import type { ExtenderUse } from './extender.ts';
import type { LostVolume } from './lost-volumes.ts';
import type { PublisherWorkload } from './publisher-workloads.ts';

export interface AuditFacts {
  cluster: ClusterSnapshot;
  failures: DriverFailure[];
  stoppedPublishers: StoppedPublisher[];
  breakdowns: Breakdowns;
  registrations?: readonly DriverRegistration[];
  provisioningFailures?: readonly ProvisioningFailure[];
  growingClaims?: readonly ClaimObject[];
  gate?: GateStatus;
  ignoredByAutoscaler?: readonly string[];
}

export interface CheckFacts extends Required<AuditFacts>, FailedReads {
  extender: ExtenderUse | null;
  /** Why the gate's second scheduler, if one is installed, does not run. */
  schedulerProblems: string[];
  /** It is undefined if they could not be read. */
  workloads: PublisherWorkload[] | undefined;
  lostVolumes: LostVolume[];
  /** One sentence for each setting on an object that is not a StorageClass. */
  misplacedSettings: string[];
  /** By the name of each Node that declares sizes. */
  nodeSizes: ReadonlyMap<string, NodeSizes>;
}
