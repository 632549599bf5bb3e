// Places the pods of a scenario in a simulation. Which node kube-scheduler would choose is partly chance, so this is
// done in several ways, and only what fits in each likely way is promised.
import { compareBytes, sum } from '../../../basics/units.ts';
import type { PendingPod } from '../../../scheduling/filter.ts';
import { resourceLeftOn } from '../../../scheduling/load.ts';
import type { NodeInfo } from '../../../scheduling/nodes.ts';
import { type Acceptance, Packer } from '../../../scheduling/pack.ts';
import type { Resident } from '../../../scheduling/pod.ts';
import type { Simulation } from '../../../scheduling/simulation.ts';
import type { JudgedClaim } from '../../explain/judge/claim-rules.ts';
import { Memo } from '../../memo.ts';
import type { ClusterSnapshot } from '../../snapshot.ts';
import type { ObjectInfo } from '../../sources.ts';

export interface Entrant extends PendingPod<JudgedClaim> {
  /** It is undefined if any node may do. */
  within: Iterable<NodeInfo> | undefined;
  /** Entrants with the same key are replicas that differ only in their names. */
  replicaKey?: string | undefined;
  follows?: Entrant | undefined;
  frees: readonly Leaver[];
  /** An enforcing placement gate would judge it. */
  isGated: boolean;
}

/** A pod that is deleted, with the ephemeral volumes that go with it. */
export interface Leaver {
  resident: Resident | undefined;
  node: string;
  volumes: readonly Pick<JudgedClaim, 'className' | 'bytes'>[];
}

export const STRATEGIES = {
  // The scheduler spreads pods, and from Kubernetes 1.37 on it prefers the nodes with the most room.
  roomiestFirst: { direction: -1, spreads: true },
  tightestFirst: { direction: 1, spreads: true },
  // Only a person would do this: the largest pod first, on the tightest node that takes it.
  careful: { direction: 1, spreads: false },
};

export type Strategy = (typeof STRATEGIES)[keyof typeof STRATEGIES];

export interface Arrangement {
  simulation: Simulation<ObjectInfo>;
  placed: Map<Entrant, NodeInfo>;
}

/** It is told of each node that is tried for a pod. */
export type Observer = (...trial: Parameters<Acceptance<Entrant, ObjectInfo>>) => void;

/** It changes the simulation, and returns the node of each entrant that has got one. */
export function arrange(
  entrants: readonly Entrant[],
  simulation: Simulation<ObjectInfo>,
  cluster: ClusterSnapshot,
  { direction, spreads }: Strategy,
  observe?: Observer,
): Map<Entrant, NodeInfo> {
  const placed = new Map<Entrant, NodeInfo>();
  const newPacker = (): Packer<Entrant, ObjectInfo> =>
    new Packer<Entrant, ObjectInfo>(simulation, (status, attempt) => {
      observe?.(status, attempt);
      return status.fits && !status.shortage;
    });
  let packer = newPacker();
  const turns = new Memo<Set<NodeInfo>>();
  const refusedReplicas = new Set<string | undefined>();

  const place = (entrant: Entrant): boolean => {
    const { follows, within, claims, replicaKey, frees } = entrant;
    if ((follows && !placed.has(follows)) || (replicaKey && refusedReplicas.has(replicaKey))) return false;
    const { className = '' } = claims.find(isNew) ?? {};
    const turn = turns.get(className, () => new Set(byRoom(className, direction, simulation, cluster)));
    const node = packer.place(entrant, within ? inTurn(within, turn) : turn);
    if (!node) return !refusedReplicas.add(replicaKey);
    placed.set(entrant, node);
    refusedReplicas.clear();
    if (spreads && turn.delete(node)) turn.add(node);
    for (const leaver of frees) remove(leaver, simulation, cluster);
    if (frees.length > 0) packer = newPacker();
    return true;
  };

  const sizeOf = ({ claims }: Entrant): bigint => sum(claims.filter(isNew));
  const cpuOf = ({ pod }: Entrant): bigint => pod?.requests.cpu ?? 0n;
  let queue = spreads
    ? entrants
    : entrants.toSorted((a, b) => compareBytes(sizeOf(b), sizeOf(a)) || compareBytes(cpuOf(b), cpuOf(a)));
  // The scheduler tries a pod again when another has been placed or deleted.
  for (let before = Infinity; queue.length < before;) {
    before = queue.length;
    queue = queue.filter((entrant) => !place(entrant));
  }
  return placed;
}

export function remove(
  { resident, node: name, volumes }: Leaver,
  simulation: Simulation<ObjectInfo>,
  cluster: ClusterSnapshot,
): void {
  const node = cluster.nodes.named(name);
  if (resident) simulation.occupancy.remove(resident, name);
  if (node) for (const { className, bytes } of volumes) simulation.take({ className, bytes: -bytes }, node);
}

function* inTurn(within: Iterable<NodeInfo>, turn: ReadonlySet<NodeInfo>): Iterable<NodeInfo> {
  if (!(within instanceof Set) || within.size < 2) yield* within;
  else for (const node of turn) if (within.has(node)) yield node;
}

function isNew({ binding }: JudgedClaim): boolean {
  return binding.state === 'unbound';
}

function byRoom(
  className: string,
  direction: number,
  simulation: Simulation<ObjectInfo>,
  cluster: ClusterSnapshot,
): NodeInfo[] {
  const ranked = cluster.nodes.all.map((node) => {
    const object = cluster.objectsOn(node, className).at(-1);
    const room = cluster.capacityOn(node, className) - (object ? simulation.heldIn(object) : 0n);
    return { node, room, cpu: resourceLeftOn(node, 'cpu', simulation.occupancy) ?? 0n };
  });
  ranked.sort((a, b) => direction * (compareBytes(a.room, b.room) || compareBytes(a.cpu, b.cpu)));
  return ranked.map(({ node }) => node);
}
