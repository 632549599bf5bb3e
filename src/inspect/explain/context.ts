// What `explain` knows about the cluster, beyond the pod or the PVC that it is asked about.
import type { Breakdowns } from '../breakdown.ts';
import type { Caveats } from '../caveats.ts';
import type { RelatedFindings } from '../check/related.ts';
import type { GateStatus } from '../gate.ts';
import type { ClusterSnapshot } from './cluster.ts';
import type { Neighbours } from './neighbours.ts';

export interface ExplainContext extends Caveats {
  cluster: ClusterSnapshot;
  neighbours: Neighbours;
  /** It is null if a gate would make no difference to any answer, and so was not looked for. */
  gate: GateStatus | null;
  breakdowns: Breakdowns;
  related: RelatedFindings;
}
