// Reads what the cluster's other pods mean for the pods in question. There can be 150,000 of them, so each is added to
// its node's sums as it arrives, and is not kept.
import { MultiMap } from '../../../basics/multimap.ts';
import { type PodObject, PODS } from '../../../kube/resources.ts';
import type { Labels } from '../../../kube/selectors.ts';
import { Occupancy } from '../../../scheduling/occupancy.ts';
import {
  isFinished,
  podOf,
  type PodTerm,
  type Resident,
  residentOf,
  termsOfPod,
} from '../../../scheduling/pod.ts';
import { claimKeysOf } from '../../../storage/pod-claims.ts';
import { NAMESPACES } from '../../names.ts';
import type { ClusterReader } from '../../reader.ts';

/** A pod that has not finished. One that the scheduler has nominated for a node counts as being there. */
export interface OtherPod {
  uid: string;
  name: string;
  node: string | undefined;
  isRunning: boolean;
}

export class Residents {
  readonly occupancy: Occupancy;
  /** By `claimKey`, the pods that use the PVCs of the pods in question. */
  readonly users = new MultiMap<OtherPod>();
  /** The keys of the PVCs that finished pods name. Such a pod keeps its PVC from being deleted. */
  readonly claimsOfFinishedPods = new Set<string>();
  private readonly claimsOfWaitingPods = new Set<string>();
  private readonly ownByUid = new Map<string, { resident: Resident; node: string } | undefined>();
  private readonly wantedClaims: ReadonlySet<string>;
  private readonly wantedLabels: ReadonlySet<string>;

  constructor(asked: readonly PodObject[], knows: Occupancy['knows']) {
    this.occupancy = new Occupancy(knows);
    for (const { metadata } of asked) this.ownByUid.set(metadata.uid, undefined);
    this.wantedClaims = new Set(asked.flatMap(claimKeysOf));
    this.wantedLabels = labelKeysIn(asked.flatMap((pod) => termsOfPod(podOf(pod))));
  }

  add(pod: PodObject): void {
    const { metadata, spec, status } = pod;
    const node = spec?.nodeName ?? status?.nominatedNodeName;
    const whole = residentOf(pod);
    if (isFinished(pod)) {
      for (const key of whole.claimKeys) this.claimsOfFinishedPods.add(key);
      return;
    }
    for (const key of whole.claimKeys) {
      if (!node) this.claimsOfWaitingPods.add(key);
      if (this.wantedClaims.has(key))
        this.users.add(key, {
          uid: metadata.uid,
          name: metadata.name,
          node,
          isRunning: status?.phase === 'Running',
        });
    }
    if (!node) return;
    const resident = withLabels(whole, this.wantedLabels);
    this.occupancy.add(resident, node);
    if (this.ownByUid.has(metadata.uid)) this.ownByUid.set(metadata.uid, { resident, node });
  }

  /** Notes PVCs that are still wanted, so that they are not taken for unused ones. */
  expect(claimKeys: readonly string[]): void {
    for (const key of claimKeys) this.claimsOfWaitingPods.add(key);
  }

  /** It is false unless all pods were read. */
  isUnused(claimKey: string): boolean {
    const { occupancy } = this;
    return (
      occupancy.knows === 'all' && !occupancy.isInUse(claimKey) && !this.claimsOfWaitingPods.has(claimKey)
    );
  }

  /** Where one of the pods in question is in the occupancy, and as what. */
  entryOf({ metadata }: PodObject): { resident: Resident; node: string } | undefined {
    return this.ownByUid.get(metadata.uid);
  }

  /** Returns a function that drops the labels which no term looks at, so that replicas form one group. */
  trimmer(): <Model extends Resident>(pod: Model) => Model {
    const ofOthers = labelKeysIn(Array.from(this.occupancy.repellers(), ({ term }) => term));
    const keys = new Set([...this.wantedLabels, ...ofOthers]);
    return (pod) => withLabels(pod, keys);
  }

  /** Runs `judge` as if the pod were on no node, so that it does not stand in its own way. */
  without<Result>(pod: PodObject | undefined, judge: () => Result): Result {
    const own = pod && this.entryOf(pod);
    if (own) this.occupancy.remove(own.resident, own.node);
    const result = judge();
    if (own) this.occupancy.add(own.resident, own.node);
    return result;
  }
}

function labelKeysIn(terms: readonly PodTerm[]): Set<string> {
  return new Set(terms.flatMap(({ selector = [] }) => selector.map(({ key }) => key)));
}

function withLabels<Model extends Resident>(pod: Model, keys: ReadonlySet<string>): Model {
  return { ...pod, labels: Object.fromEntries(Object.entries(pod.labels).filter(([key]) => keys.has(key))) };
}

/** A user who may not list all pods often may list those of their own namespace, which tell a part of the truth. */
export async function readResidents(
  { ifPossible }: ClusterReader,
  asked: readonly PodObject[],
): Promise<Residents> {
  const read = async (
    residents: Residents,
    namespace: string | undefined,
    unknown: string,
  ): Promise<boolean> => {
    const project = (pod: PodObject): undefined => {
      residents.add(pod);
    };
    return (await ifPossible.list({ resource: PODS, namespace, project }, unknown)) !== undefined;
  };
  const all = new Residents(asked, 'all');
  if (await read(all, undefined, 'what other pods take of the nodes')) return all;
  const some = new Residents(asked, 'some');
  for (const namespace of new Set(asked.map(({ metadata }) => metadata.namespace)))
    await read(some, namespace, 'whether another pod holds a ReadWriteOncePod PVC');
  return some;
}

/** The labels of the namespaces, if a term of one of these pods or of a running one selects by them. */
export async function readNamespaces(
  { ifPossible }: ClusterReader,
  asked: readonly PodObject[],
  { occupancy }: Residents,
): Promise<Map<string, Labels> | undefined> {
  const terms = [
    ...asked.map(podOf).flatMap(termsOfPod),
    ...Array.from(occupancy.repellers(), ({ term }) => term),
  ];
  if (!terms.some(({ namespaceSelector }) => namespaceSelector?.length)) return undefined;
  const entries = await ifPossible.list(
    { resource: NAMESPACES, project: ({ metadata }) => [metadata.name, metadata.labels ?? {}] as const },
    'which namespaces a pod affinity selects',
  );
  return entries && new Map(entries);
}
