// The scheduler's watches can be ahead of the gate's, and an update that passes unjudged can leave its pod stuck. So the
// gate waits a moment for the objects that the scheduler must have seen, and then reads them directly.
import { resolvesWithin, sleep } from '../../basics/clock.ts';
import type { KnownCluster } from '../cluster/cluster.ts';
import { BLIND_MS, type Watches } from '../cluster/watches.ts';
import type { GateBasis } from '../context.ts';
import type { NodeSelection } from './review.ts';

type Lack = readonly [kind: keyof Watches['readAhead'], part: string];

// The wait is counted in steps and not by the clock, so that a process that was starved of CPU still gets to read what
// has arrived meanwhile.
const STEP_MS = 10;
const STEPS = 30;
// The API server waits 5 s for the whole answer.
const READING_MS = 2500;
// By then a replica that can see would have taken over.
const POSTPONING_MS = BLIND_MS + 2000;

/** Returns false if the gate may still lack something, and a later try may find it or another replica better informed. */
export async function catchUp(
  selection: NodeSelection,
  { cluster, watches, clock }: Pick<GateBasis, 'cluster' | 'watches' | 'clock'>,
): Promise<boolean> {
  for (let step = 0; step < STEPS; step++) {
    if (lacksOf(selection, cluster).length === 0) return true;
    await sleep(clock, STEP_MS);
  }
  const tried = new Set<string>();
  const results: boolean[] = [];
  // One object leads to the next: the PVC to its pod, and the pod to its other PVCs.
  const readAll = async (): Promise<void> => {
    const lacks = lacksOf(selection, cluster).filter((lack) => !tried.has(lack.join()));
    if (lacks.length === 0) return;
    for (const lack of lacks) tried.add(lack.join());
    results.push(...(await Promise.all(lacks.map(([kind, part]) => watches.readAhead[kind](part)))));
    await readAll();
  };
  if ((await resolvesWithin(clock, READING_MS, readAll())) && results.every(Boolean)) return true;
  if (watches.failingMs > POSTPONING_MS) return true;
  // A node may really have no capacity object, and a working watch would never say so.
  return !watches.isFailing && lacksOf(selection, cluster).every(([kind]) => kind === 'capacities');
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
