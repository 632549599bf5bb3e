// For a copy that takes over. The last copy's promises went with it, but a pod's first PVC, or else its nomination,
// shows where its other PVCs are about to go.
import type { KnownCluster } from '../cluster/cluster.ts';
import { type Holds, NEXT_CLAIM_MS } from './holds.ts';

export function recoverPromises(holds: Holds, cluster: KnownCluster, wallTime: number): void {
  for (const [, pod] of cluster.pods.entries()) {
    const claims = cluster.claimsOf([pod]);
    const first = claims.find(
      (claim) =>
        claim.selectedNode && (claim.unbound ?? cluster.volumeAgeMs(claim, wallTime) < NEXT_CLAIM_MS),
    );
    const node = cluster.nodes.get(first?.selectedNode ?? (pod.wasRefused ? pod.nominatedNode : '') ?? '');
    if (!node) continue;
    // With a PVC that pods share, there is no telling for which of them it was admitted.
    const isAlone = pod.claimKeys.every((key) => cluster.podsUsing(key).length === 1);
    const waiting = claims.filter((claim) => cluster.awaitsDecision(claim));
    holds.promise(waiting, node, first && isAlone ? 'admitted' : 'nominated');
    holds.waitForOtherClaims([pod], node.name);
  }
}
