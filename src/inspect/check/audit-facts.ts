// What the audit of a driver needs. `status` and `explain` gather it too, but only the parts that they show.
import type { Breakdowns } from '../breakdown.ts';
import type { DriverFailure } from '../failures.ts';
import type { GateStatus } from '../gate-status.ts';
import type { StoppedPublisher } from '../publishers.ts';
import type { ClusterSnapshot } from '../snapshot.ts';
import type { DriverRegistration } from '../sources.ts';
import type { ProvisioningFailure } from '../unbound-claims.ts';

export interface AuditFacts {
  cluster: ClusterSnapshot;
  failures: DriverFailure[];
  stoppedPublishers: StoppedPublisher[];
  breakdowns: Breakdowns;
  registrations?: readonly DriverRegistration[];
  provisioningFailures?: readonly ProvisioningFailure[];
  gate?: GateStatus;
}
