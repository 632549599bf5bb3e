// The scheduler's watches can be ahead of the gate's, and an update that passes unjudged can leave its pod stuck. So the
// gate waits a moment for the objects that the scheduler must have seen, and then reads them directly.
import { resolvesWithin, sleep } from '../../basics/clock.ts';
import type { KnownCluster } from '../cluster/cluster.ts';
import { BLIND_MS, type Watches } from '../cluster/watches.ts';
import type { GateBasis } from '../context.ts';
import type { NodeSelection } from './review.ts';

type Basis = Pick<GateBasis, 'cluster' | 'watches' | 'clock'>;
type Lack = readonly [kind: keyof Watches['readAhead'], part: string];

// The wait is counted in steps and not by the clock, so that a process that was starved of CPU still gets to read what
// has arrived meanwhile.
const STEP_MS = 10;
const STEPS = 30;
// By then a replica that can see would have taken over.
const POSTPONING_MS = BLIND_MS + 2000;

/** What a replica may spend on one request. */
export interface Leeway {
  waitMs: number;
  /** Whether another replica can see the cluster, although it has not answered this request. */
  hasStandIn: boolean;
}

/** Returns false if the gate may still lack something, and a later try may find it or another replica better informed. */
export async function catchUp(selection: NodeSelection, basis: Basis, leeway: Leeway): Promise<boolean> {
  const { cluster, watches, clock } = basis;
  if (lacksOf(selection, cluster).length === 0) return true;
  const search = findLacks(selection, basis);
  if ((await resolvesWithin(clock, leeway.waitMs, search)) && (await search)) return true;
  if (watches.failingMs > POSTPONING_MS && !leeway.hasStandIn) return true;
  // A node may really have no capacity object, and a working watch would never say so.
  return !watches.isFailing && lacksOf(selection, cluster).every(([kind]) => kind === 'capacities');
}

/** Says whether each missing object has come, or is known not to exist. */
async function findLacks(selection: NodeSelection, { cluster, watches, clock }: Basis): Promise<boolean> {
  for (let step = 0; step < STEPS; step++) {
    if (lacksOf(selection, cluster).length === 0) return true;
    await sleep(clock, STEP_MS);
  }
  const tried = new Set<string>();
  // One object leads to the next: the PVC to its pod, and the pod to its other PVCs.
  for (;;) {
    const lacks = lacksOf(selection, cluster).filter((lack) => !tried.has(lack.join()));
    if (lacks.length === 0) return true;
    for (const lack of lacks) tried.add(lack.join());
    const results = await Promise.all(lacks.map(([kind, part]) => watches.readAhead[kind](part)));
    if (!results.every(Boolean)) return false;
  }
}

function lacksOf({ claimKey, claimUid, node: nodeName }: NodeSelection, cluster: KnownCluster): Lack[] {
  const claim = cluster.claims.get(claimKey);
  if (claim?.uid !== claimUid || (claim.unbound && claim.selectedNode)) return [['claims', claimKey]];
  // The scheduler gives no node to these, so no pod is to be expected.
  if (!claim.unbound || cluster.classes.get(claim.className)?.waitsForConsumer === false) return [];
  const node = cluster.nodes.get(nodeName);
  if (!node) return [['nodes', `/${nodeName}`]];

  const lacksOfClaim = (key: string): Lack[] => {
    const each = cluster.claims.get(key);
    if (!each) return [['claims', key]];
    const { unbound, className } = each;
    if (unbound && !cluster.classes.get(className)) return [['classes', '/']];
    const isExpected = unbound && cluster.isJudged(className) && cluster.isTracked(className);
    return isExpected && cluster.capacitiesFor(className, node).length === 0 ? [['capacities', '/']] : [];
  };
  const byPod = cluster.podsUsing(claimKey).map(({ claimKeys }) => claimKeys.flatMap(lacksOfClaim));
  const [fewest] = byPod.sort((a, b) => a.length - b.length);
  return fewest ?? [['pods', `${claim.unbound.metadata.namespace ?? ''}/`]];
}
