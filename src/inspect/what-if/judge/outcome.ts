// Plays a scenario on a copy of the cluster: nodes and pods go, PVCs grow, the pods that already wait are placed, and
// then the new ones.
import type { NodeInfo } from '../../../scheduling/nodes.ts';
import { Occupancy } from '../../../scheduling/occupancy.ts';
import { Simulation } from '../../../scheduling/simulation.ts';
import { claimKey } from '../../../storage/claim.ts';
import { claimKeysOf } from '../../../storage/pod-claims.ts';
import type { Diagnosis } from '../../check/diagnosis.ts';
import type { JudgedClaim } from '../../explain/judge/claim-rules.ts';
import { doubtsOn, type Unchecked } from '../../explain/judge/move.ts';
import { type Placement, Placer } from '../../explain/judge/placement.ts';
import type { ClusterFacts } from '../../explain/read/facts.ts';
import type { ClusterSnapshot } from '../../snapshot.ts';
import type { ObjectInfo } from '../../sources.ts';
import type { Competition } from '../read/competition.ts';
import type { Newcomer, Scenario } from '../read/scenario.ts';
import {
  arrange,
  type Arrangement,
  type Entrant,
  type Observer,
  remove,
  STRATEGIES,
  type Strategy,
} from './arrange.ts';
import { entrantMaker, entrantsOf, leaverOf } from './entrants.ts';
import { FutureCluster } from './future.ts';
import { QuotaBook, refusalsByQuota } from './quota.ts';
import { judgeResizes, type ResizeVerdict } from './resizes.ts';
import { type SharedClaim, sharedClaimIn } from './sharing.ts';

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
  unchecked: readonly Unchecked[];
}

export interface ScenarioOutcome {
  fates: Fate[];
  resizes: ResizeVerdict[];
  sharedClaim: SharedClaim | undefined;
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
  const { cluster, placer } = afterDepartures(scenario, competition, facts);
  const { simulation: start, residents } = placer;

  const quotas = new QuotaBook(competition.quotas);
  const resizes = judgeResizes(scenario.resizes, facts.cluster, quotas);
  for (const verdict of resizes) {
    const node = cluster.nodes.named(verdict.room?.node.name ?? '');
    if (node && verdict.together && verdict.together.shortBy <= 0n) start.take(verdict, node);
  }

  const waiting = competition.waiting.map(entrantMaker(placer));
  const [afterRoomiest, afterTightest] = [start.fork(), start];
  const placedFirst = [...arrange(waiting, afterRoomiest, cluster, STRATEGIES.roomiestFirst).keys()];
  arrange(placedFirst, afterTightest, cluster, STRATEGIES.tightestFirst);

  const refusals = refusalsByQuota(scenario, quotas, (pod) => leaverOf(pod, residents, cluster).volumes);
  const entrants = entrantsOf(scenario.newcomers, refusals, placer);
  const traps = new Map<Entrant, NodeInfo>();
  const unchecked = new Map<Entrant, Unchecked[]>();
  const observe: Observer = (status, attempt) => {
    const { pod, node, filter } = attempt;
    if (status.fits && !status.shortage)
      unchecked.set(pod, [...(unchecked.get(pod) ?? filter.unchecked), ...doubtsOn(node, filter, diagnosis)]);
    else if (!traps.has(pod) && isTrap(facts.cluster, status, attempt)) traps.set(pod, node);
  };
  const attempt = (strategy: Strategy, simulation: Arrangement['simulation']): Arrangement => ({
    simulation,
    placed: arrange([...entrants.values()], simulation, cluster, strategy, observe),
  });
  const roomiest = attempt(STRATEGIES.roomiestFirst, afterRoomiest);
  const tightest = attempt(STRATEGIES.tightestFirst, afterTightest.fork());
  const worst = tightest.placed.size < roomiest.placed.size ? tightest : roomiest;
  const best = [roomiest, tightest, attempt(STRATEGIES.careful, afterTightest.fork())].reduce((one, other) =>
    other.placed.size > one.placed.size ? other : one,
  );

  const fates = Array.from(entrants, ([newcomer, entrant]) => ({
    newcomer,
    claims: entrant.claims,
    isGated: entrant.isGated,
    node: worst.placed.get(entrant),
    bestNode: best.placed.get(entrant),
    quotaRefusal: refusals.get(newcomer),
    trap: traps.get(entrant),
    unchecked: unchecked.get(entrant) ?? [],
  }));
  let afterwards: Placer | undefined;
  const placementOf = (fate: Fate): Placement => {
    afterwards ??= new Placer(
      cluster.after(worst.simulation),
      facts.gate,
      residents,
      worst.simulation.occupancy,
    );
    return afterwards.place({
      ...withSharedClaims(fate, fates),
      hasAdmissionRules: competition.hasAdmissionRules,
    });
  };
  const sharedClaim = sharedClaimIn(worst, entrants, scenario, placer);
  return { fates, resizes, sharedClaim, placedFirst: placedFirst.length, placementOf };
}

/** The cluster without the retired nodes and the pods that are deleted at once. */
function afterDepartures(
  { newcomers, leaving, resizes, retiredNodes }: Scenario,
  { residents, waiting, namespaces }: Competition,
  facts: ClusterFacts,
): { cluster: FutureCluster; placer: Placer } {
  const nodes = facts.cluster.lists.nodes?.filter(({ name }) => !retiredNodes.includes(name));
  const present = new FutureCluster({ ...facts.cluster.lists, nodes, namespaces });
  const leavers = [...leaving, ...newcomers.flatMap(({ frees }) => frees)].map((pod) =>
    leaverOf(pod, residents, present),
  );

  // A simulation can only hold room. So the room of the volumes that will go is added to the numbers, and held until then.
  const holdVolumes = (simulation: Simulation<ObjectInfo>): Simulation<ObjectInfo> => {
    for (const { node: name, volumes } of leavers) {
      const node = present.nodes.named(name);
      if (node) for (const volume of volumes) simulation.take(volume, node);
    }
    return simulation;
  };
  const cluster = present.withRoom(holdVolumes(new Simulation(present, new Occupancy('all'))).heldIn);
  const placer = new Placer(cluster, facts.gate, residents);
  holdVolumes(placer.simulation);
  for (const leaver of leavers.slice(0, leaving.length)) remove(leaver, placer.simulation, cluster);

  for (const { pod } of [...waiting, ...newcomers]) {
    if (!pod) continue;
    // A pod that is nominated for a node counts as being there, but here it is placed anew.
    const entry = pod.status?.nominatedNodeName && residents.entryOf(pod);
    if (entry) residents.occupancy.remove(entry.resident, entry.node);
    residents.expect(claimKeysOf(pod));
  }
  residents.expect(resizes.map(({ stored }) => claimKey(stored.metadata)));
  return { cluster, placer };
}

/** A new PVC that a placed pod uses too has its node by then, and has taken its room. */
function withSharedClaims({ newcomer, claims }: Fate, fates: readonly Fate[]): Newcomer {
  const requests = newcomer.requests.map((request, index) => {
    const { key, binding } = claims[index] ?? {};
    const sharer = fates.find(({ node, claims: own }) => node && own.some((each) => each.key === key));
    return sharer && binding?.state === 'unbound'
      ? { ...request, selectedNode: sharer.node?.name, bytes: 0n }
      : request;
  });
  return { ...newcomer, requests };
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
