// Plays a scenario on a copy of the cluster: nodes and pods go, PVCs grow, the pods that already wait are placed, and
// then the new ones.
import type { PodObject } from '../../../kube/resources.ts';
import type { NodeInfo } from '../../../scheduling/nodes.ts';
import { Occupancy } from '../../../scheduling/occupancy.ts';
import { podOf } from '../../../scheduling/pod.ts';
import { Simulation } from '../../../scheduling/simulation.ts';
import { claimKey } from '../../../storage/claim.ts';
import { claimsUsedBy } from '../../../storage/pod-claims.ts';
import { volumeOf } from '../../../storage/volume.ts';
import type { Diagnosis } from '../../check/diagnosis.ts';
import type { JudgedClaim } from '../../explain/judge/claim-rules.ts';
import { doubtsOn, type Unchecked } from '../../explain/judge/move.ts';
import { boundsOf, type Placement, Placer } from '../../explain/judge/placement.ts';
import type { ClusterFacts } from '../../explain/read/facts.ts';
import type { Question } from '../../explain/read/question.ts';
import type { ClusterSnapshot } from '../../snapshot.ts';
import type { ObjectInfo } from '../../sources.ts';
import type { Competition } from '../read/competition.ts';
import { pinnedNodeOf } from '../read/controllers.ts';
import type { Newcomer, Scenario } from '../read/scenario.ts';
import { isPlanned } from '../read/templates.ts';
import { arrange, type Entrant, type Leaver, type Observer, remove, STRATEGIES } from './arrange.ts';
import { FutureCluster } from './future.ts';
import { QuotaBook } from './quota.ts';
import { judgeResizes, type ResizeVerdict } from './resizes.ts';

export interface Fate {
  newcomer: Newcomer;
  claims: readonly JudgedClaim[];
  /** Its node in the likely arrangement that places the fewest, and in the one that places the most. */
  node: NodeInfo | undefined;
  bestNode: NodeInfo | undefined;
  quotaRefusal: string | undefined;
  isGated: boolean;
  /** A node that kube-scheduler would pass for it, although its volumes do not fit there. */
  trap: NodeInfo | undefined;
  unchecked: Set<Unchecked>;
}

export interface ScenarioOutcome {
  fates: Fate[];
  resizes: ResizeVerdict[];
  /** How many of the other pods that wait were placed first. */
  placedFirst: number;
  /** Judges a newcomer that has got no node, in the cluster with all those that have. */
  placementOf: (fate: Fate) => Placement;
}

export function play(
  scenario: Scenario,
  competition: Competition,
  facts: ClusterFacts,
  diagnosis: Diagnosis,
): ScenarioOutcome {
  const { residents, waiting, namespaces } = competition;
  const { newcomers, leaving, retiredNodes } = scenario;
  const nodes = facts.cluster.lists.nodes?.filter(({ name }) => !retiredNodes.includes(name));
  const present = new FutureCluster({ ...facts.cluster.lists, nodes, namespaces });
  const leavers = new Map(
    [...leaving, ...newcomers.flatMap(({ frees }) => frees)].map((pod) => [
      pod,
      leaverOf(pod, competition, present),
    ]),
  );
  const leaversOf = (pods: readonly PodObject[]): Leaver[] => pods.flatMap((pod) => leavers.get(pod) ?? []);

  // A simulation can only hold room. So the room of the volumes that will go is added to the numbers, and held until then.
  const holdVolumes = (simulation: Simulation<ObjectInfo>): Simulation<ObjectInfo> => {
    for (const { node: name, volumes } of leavers.values()) {
      const node = present.nodes.named(name);
      if (node) for (const volume of volumes) simulation.take(volume, node);
    }
    return simulation;
  };
  const cluster = present.withRoom(holdVolumes(new Simulation(present, new Occupancy('all'))).heldIn);
  const placer = new Placer(cluster, facts.gate, residents);
  const start = holdVolumes(placer.simulation);
  // A pod that is nominated for a node counts as being there, but here it is placed anew.
  const nominated = [...waiting, ...newcomers].flatMap(
    ({ pod }) => (pod?.status?.nominatedNodeName && residents.entryOf(pod)) || [],
  );
  for (const { resident, node } of nominated) start.occupancy.remove(resident, node);
  for (const leaver of leaversOf(leaving)) remove(leaver, start, cluster);

  const quotas = new QuotaBook(competition.quotas);
  const resizes = judgeResizes(scenario.resizes, facts.cluster, quotas);
  for (const verdict of resizes) {
    const node = cluster.nodes.named(verdict.room?.node.name ?? '');
    if (node && verdict.together && verdict.together.shortBy <= 0n) start.take(verdict, node);
  }

  const entrantOf = entrantMaker(placer);
  const placedFirst = arrange(waiting.map(entrantOf), start, cluster, STRATEGIES.roomiestFirst).size;

  const refund = (pods: readonly PodObject[]): void => {
    for (const pod of pods)
      quotas.book(
        pod.metadata.namespace,
        (leavers.get(pod)?.volumes ?? []).map((each) => ({ ...each, bytes: -each.bytes, claims: -1n })),
      );
  };
  refund(leaving);
  const booked = new Set<string>();
  const entrants = new Map<Newcomer | undefined, Entrant>();
  const fates = new Map<Entrant, Fate>();
  for (const newcomer of newcomers) {
    const { pod, owner, requests, follows, frees } = newcomer;
    const { claims, ...rest } = entrantOf(newcomer);
    const made = claims.filter(({ isPlanned: isMade, key }) => isMade && !booked.has(key));
    const quotaRefusal = quotas.book(
      made[0]?.claim?.metadata.namespace,
      made.map((claim) => ({ ...claim, claims: 1n })),
    );
    if (!quotaRefusal) for (const { key } of made) booked.add(key);
    refund(frees);
    const isReplica = pod && isPlanned(pod) && !rest.within && requests.every((request) => request.isPlanned);
    const entrant = {
      ...rest,
      claims,
      within: quotaRefusal ? [] : rest.within,
      replicaKey: isReplica ? `${pod.metadata.namespace ?? ''} ${owner}` : undefined,
      follows: entrants.get(follows),
      frees: leaversOf(frees),
    };
    entrants.set(newcomer, entrant);
    fates.set(entrant, {
      newcomer,
      claims,
      quotaRefusal,
      isGated: rest.isGated,
      node: undefined,
      bestNode: undefined,
      trap: undefined,
      unchecked: new Set(),
    });
    // Its PVCs must not be taken for unused ones.
    if (pod) residents.add({ metadata: pod.metadata, spec: { containers: [], volumes: pod.spec?.volumes } });
  }

  const observe: Observer = (status, attempt) => {
    const { pod, node, filter } = attempt;
    const fate = fates.get(pod);
    if (!fate) return;
    if (status.fits && !status.shortage)
      for (const rule of [...filter.unchecked, ...doubtsOn(node, filter, diagnosis)])
        fate.unchecked.add(rule);
    else if (!fate.trap && isTrap(facts.cluster, status, attempt)) fate.trap = node;
  };
  const attempt = (
    strategy: Parameters<typeof arrange>[3],
  ): { simulation: Simulation<ObjectInfo>; placed: Map<Entrant, NodeInfo> } => {
    const simulation = start.fork();
    return { simulation, placed: arrange([...fates.keys()], simulation, cluster, strategy, observe) };
  };
  const [roomiest, tightest, careful] = [
    attempt(STRATEGIES.roomiestFirst),
    attempt(STRATEGIES.tightestFirst),
    attempt(STRATEGIES.careful),
  ];
  const worst = tightest.placed.size < roomiest.placed.size ? tightest : roomiest;
  const best = [roomiest, tightest, careful].reduce((one, other) =>
    other.placed.size > one.placed.size ? other : one,
  );
  for (const [entrant, fate] of fates)
    Object.assign(fate, { node: worst.placed.get(entrant), bestNode: best.placed.get(entrant) });

  let afterwards: Placer | undefined;
  const placementOf = ({ newcomer, claims }: Fate): Placement => {
    afterwards ??= new Placer(
      cluster.after(worst.simulation),
      facts.gate,
      residents,
      worst.simulation.occupancy,
    );
    // A new PVC that a placed pod uses too has its node by then, and has taken its room.
    const requests = newcomer.requests.map((request, index) => {
      const { key, binding } = claims[index] ?? {};
      const sharer =
        binding?.state === 'unbound' &&
        [...worst.placed].find(([{ claims: own }]) => own.some((each) => each.key === key));
      return sharer ? { ...request, selectedNode: sharer[1].name, bytes: 0n } : request;
    });
    return afterwards.place({ ...newcomer, requests });
  };
  return { fates: [...fates.values()], resizes, placedFirst, placementOf };
}

function leaverOf(pod: PodObject, { residents }: Competition, cluster: ClusterSnapshot): Leaver {
  const { metadata, spec } = pod;
  const volumes = claimsUsedBy(pod)
    .flatMap(({ name, isEphemeral }) =>
      isEphemeral ? cluster.volumesNaming(claimKey({ ...metadata, name })) : [],
    )
    .filter((volume) => volume.spec?.persistentVolumeReclaimPolicy === 'Delete')
    .map(volumeOf)
    .filter(({ use }) => use === 'bound');
  const { resident, node = spec?.nodeName ?? '' } = residents.entryOf(pod) ?? {};
  return { resident, node, volumes };
}

function entrantMaker(placer: Placer): (question: Question) => Entrant & { isGated: boolean } {
  const { cluster, residents } = placer;
  const trimmed = residents.trimmer();
  return (question) => {
    const { pod } = question;
    const subject = placer.subjectOf(question);
    // The sidecar has already subtracted the PVCs that it names.
    const claims = subject.claims.map((claim) => {
      const node = cluster.nodes.named(claim.headedFor ?? '');
      const objects = node ? cluster.objectsOn(node, claim.className) : [];
      const isReserved = objects.some(({ deductions }) =>
        deductions?.claims?.includes(claim.claim?.metadata.uid ?? ''),
      );
      return isReserved ? { ...claim, bytes: 0n } : claim;
    });
    // A pod that names its node passes by the scheduler. So no taint keeps it off, and no PVC gets a selected node.
    const named = pod?.spec?.nodeName;
    const model =
      pod && named
        ? { ...podOf(pod), constraints: { tolerations: [{ operator: 'Exists' }] } }
        : subject.model;
    const only = named ?? (pod && pinnedNodeOf(pod));
    const isStuck = named !== undefined && claims.some(({ binding }) => binding.state === 'unbound');
    const within =
      only === undefined
        ? boundsOf(subject)
        : [(isStuck ? undefined : cluster.nodes.named(only)) ?? []].flat();
    return { pod: model && trimmed(model), claims, within, frees: [], isGated: subject.gate === 'judges' };
  };
}

/** Whether kube-scheduler would pass a node that has too little room. */
function isTrap(cluster: ClusterSnapshot, ...[status, { pod, node, filter }]: Parameters<Observer>): boolean {
  const { claims, follows } = pod;
  const isUntracked = ({ className, basis }: JudgedClaim): boolean => {
    const storageClass = cluster.classes.get(className);
    return basis === 'capacity' && storageClass !== undefined && !cluster.isTracked(storageClass);
  };
  if (!status.fits)
    return (
      !status.exclusion &&
      claims.some(isUntracked) &&
      filter.verdictsOn(node).some(({ claim, reason }) => reason === 'too-small' && isUntracked(claim)) &&
      filter.exclusionsOn(node).length === 0
    );
  const { volumes = [], wouldStrand = false, free = 0n } = status.shortage ?? {};
  // A pod that comes after the last one is running meets a number that has caught up.
  return (
    volumes.some(isUntracked) || (wouldStrand && (!follows || volumes.every(({ bytes }) => bytes <= free)))
  );
}
