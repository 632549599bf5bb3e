// Puts the pods of a scenario into the form that is arranged.
import type { PodObject } from '../../../kube/resources.ts';
import { podOf } from '../../../scheduling/pod.ts';
import { ephemeralClaimKeysOf } from '../../../storage/pod-claims.ts';
import { volumeOf } from '../../../storage/volume.ts';
import { chosenNode } from '../../explain/judge/cause.ts';
import { boundsOf, isTooLarge, type Placer } from '../../explain/judge/placement.ts';
import type { Question } from '../../explain/read/question.ts';
import type { Residents } from '../../explain/read/residents.ts';
import type { ClusterSnapshot } from '../../snapshot.ts';
import { pinnedNodeOf } from '../read/controllers.ts';
import type { Newcomer } from '../read/scenario.ts';
import { isPlanned } from '../read/templates.ts';
import type { Entrant, Leaver } from './arrange.ts';

export function leaverOf(pod: PodObject, residents: Residents, cluster: ClusterSnapshot): Leaver {
  const volumes = ephemeralClaimKeysOf(pod)
    .flatMap((key) => cluster.volumesNaming(key))
    .filter((volume) => volume.spec?.persistentVolumeReclaimPolicy === 'Delete')
    .map(volumeOf)
    .filter(({ use }) => use === 'bound');
  const { resident, node = pod.spec?.nodeName ?? '' } = residents.entryOf(pod) ?? {};
  return { resident, node, volumes };
}

/** The newcomers in `refused` get no node, because they are never created. */
export function entrantsOf(
  newcomers: readonly Newcomer[],
  refused: ReadonlyMap<Newcomer, unknown>,
  placer: Placer,
): Map<Newcomer, Entrant> {
  const entrantOf = entrantMaker(placer);
  const entrants = new Map<Newcomer, Entrant>();
  for (const newcomer of newcomers) {
    const { pod, owner, requests, follows, frees } = newcomer;
    const entrant = entrantOf(newcomer);
    const isReplica =
      pod && isPlanned(pod) && !entrant.within && requests.every((request) => request.isPlanned);
    entrants.set(newcomer, {
      ...entrant,
      within: refused.has(newcomer) ? [] : entrant.within,
      replicaKey: isReplica ? `${pod.metadata.namespace ?? ''} ${owner}` : undefined,
      follows: follows && entrants.get(follows),
      frees: frees.map((old) => leaverOf(old, placer.residents, placer.cluster)),
    });
  }
  return entrants;
}

export function entrantMaker(placer: Placer): (question: Question) => Entrant {
  const { cluster, residents } = placer;
  const trimmed = residents.trimmer();
  return (question) => {
    const { pod } = question;
    const subject = placer.subjectOf(question);
    const isBeingBound = chosenNode({ ...subject, cluster }) !== undefined;
    // The sidecar has already subtracted the PVCs that it names, and the driver may have subtracted the others.
    const claims = subject.claims.map((claim) => {
      const node = cluster.nodes.named(claim.headedFor ?? '');
      const objects = node ? cluster.objectsOn(node, claim.className) : [];
      const isReserved = objects.some(({ deductions }) =>
        deductions?.claims?.includes(claim.claim?.metadata.uid ?? ''),
      );
      const isSubtracted = node && isBeingBound && cluster.capacityOn(node, claim.className) < claim.bytes;
      return isReserved || isSubtracted ? { ...claim, bytes: 0n } : claim;
    });
    // A pod that names its node passes by the scheduler. So no taint or other pod keeps it off, and no PVC gets a
    // selected node.
    const named = pod?.spec?.nodeName;
    const constraints = { nodeSelector: pod?.spec?.nodeSelector, tolerations: [{ operator: 'Exists' }] };
    const model =
      pod && named
        ? { ...podOf(pod), constraints, affinity: [], antiAffinity: [], spreads: [] }
        : subject.model;
    const only = named ?? (pod && pinnedNodeOf(pod));
    const isStuck = claims.some(
      (claim) => isTooLarge(claim, cluster) || (named !== undefined && claim.binding.state === 'unbound'),
    );
    const within = isStuck
      ? []
      : only === undefined
        ? boundsOf(subject)
        : [cluster.nodes.named(only) ?? []].flat();
    return { pod: model && trimmed(model), claims, within, frees: [], isGated: subject.gate === 'judges' };
  };
}
