// What the webhook and the extender share.
import type { Clock } from '../basics/clock.ts';
import type { Log } from '../basics/log.ts';
import type { Api } from '../kube/client/api.ts';
import type { Leadership } from '../kube/election.ts';
import type { GateMode } from '../storage/gate-marks.ts';
import type { AutoscaleSettings } from './autoscale/placeholder.ts';
import type { KnownCluster } from './cluster/cluster.ts';
import type { Watches } from './cluster/watches.ts';
import { PodEvents } from './events.ts';
import { failureReader } from './holds/failures.ts';
import { Holds } from './holds/holds.ts';
import type { GateMetrics } from './metrics.ts';
import { Offers } from './waiting/offers.ts';
import { WaitingPods } from './waiting/pods.ts';

/** How the gate behaves. Each is a flag. */
export interface GatePolicy {
  mode: GateMode;
  driverLagMs: number;
  maxWaitingPods: number;
  skippedSchedulers: readonly string[];
  /** It is set if the gate orders nodes. */
  autoscale?: AutoscaleSettings | undefined;
}

export interface GateBasis {
  policy: GatePolicy;
  cluster: KnownCluster;
  watches: Watches;
  metrics: GateMetrics;
  api: Api;
  clock: Clock;
  log: Log;
  signal: AbortSignal;
  /** Milliseconds since 1970. */
  wallTime(): number;
  /** It is undefined unless this replica holds the Lease. Only that replica writes to pods. */
  leadership(): Leadership | undefined;
}

export interface GateContext extends GateBasis {
  holds: Holds;
  waiting: WaitingPods;
  offers: Offers;
  events: PodEvents;
  /** The UIDs of the pods for which a node has been ordered. */
  provided: Set<string>;
}

/** The cluster must have been listed. */
export function createContext(basis: GateBasis): GateContext {
  const { cluster, watches, clock, policy } = basis;
  const wallTime = (): number => basis.wallTime();
  const reads = { readClaim: watches.readAhead.claims, readFailures: failureReader(basis) };
  const holds = new Holds(cluster, { ...policy, ...reads, clock, wallTime });
  const waiting = new WaitingPods({ ...basis, holds });
  const offers = new Offers({ ...basis, holds, waiting });
  return { ...basis, holds, waiting, offers, events: new PodEvents(basis), provided: new Set() };
}
