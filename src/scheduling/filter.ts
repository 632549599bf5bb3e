// This folder is the one model of kube-scheduler, as pure code. `explain`, the gate and autoscaling all ask it.
//
//   filter.ts       may this pod use that node, and if not, why?
//   simulation.ts   a copy of the cluster in which pods can be placed
//   pack.ts         places many pods in a simulation, one after another
//
// This file is the filter. It is made once for a pod, from the rules in the other files, and then tried on many nodes.
import { toJson } from '../basics/text.ts';
import { compareBytes } from '../basics/units.ts';
import type { VolumeObject } from '../kube/resources.ts';
import type { PublishedAmounts } from '../storage/capacity.ts';
import { type ClaimRule, claimRuleOf, passes, type PodClaim, type ClaimReason } from './claims.ts';
import type { Exclusion } from './exclusion.ts';
import { Fit, type Misfit, type NoRoom } from './fit.ts';
import { hostPortRule, resourceRule, volumeLimitRules } from './load.ts';
import { NeighbourRules } from './neighbours.ts';
import { type NodeInfo, type NodeRule, selectionRules, taintRules } from './nodes.ts';
import { type PodModel, termsOfPod, type UnknownRule } from './pod.ts';
import type { SchedulerView, ClusterUsage } from './view.ts';

export interface PendingPod<Wanted extends PodClaim = PodClaim> {
  /** Without it, only the rules for volumes apply. */
  pod: PodModel | undefined;
  claims: readonly Wanted[];
}

export type NodeStatus<Wanted, Offer> =
  /** The scheduler would use the node. It does not add volumes up, so it does not see a `shortage`. */
  | { fits: true; shortage?: NoRoom<Wanted, Offer> }
  /** Without an `exclusion`, the node refuses one of the PVCs, and `verdictsOn` says which. */
  | { fits: false; exclusion?: Exclusion };

export interface ClaimVerdict<Wanted> {
  claim: Wanted;
  reason: ClaimReason;
  /** The free PV that it would get. */
  volume?: VolumeObject;
}

/** A rule that may keep the pod off a node although the filter passes it. */
export type UncheckedRule =
  | UnknownRule
  | 'claims'
  | 'running-pods'
  | 'namespace-selectors'
  | 'unadvertised-resources'
  | 'volume-limits';

const FITS = { fits: true } as const;
const REFUSES_A_CLAIM = { fits: false } as const;

export class Filter<Wanted extends PodClaim, Offer extends PublishedAmounts> {
  readonly unchecked: readonly UncheckedRule[];
  /** The scheduler gives free PVs to the smallest PVC first, so they are in that order. */
  private readonly claimRules: (ClaimRule & { claim: Wanted })[];
  private readonly nodeRules: NodeRule[] = [];
  private readonly neighbours: NeighbourRules | undefined;
  private readonly mayGetFreeVolumes: boolean;
  /** For a node on which no PVC gets a free PV. */
  private readonly usualFit: Fit<Wanted, Offer>;

  constructor(
    private readonly pending: PendingPod<Wanted>,
    private readonly view: SchedulerView<Offer>,
    private readonly usage: ClusterUsage<Offer>,
  ) {
    const { pod, claims } = pending;
    const { occupancy } = usage;
    const bySize = claims.toSorted((a, b) => compareBytes(a.bytes, b.bytes));
    this.claimRules = bySize.map((claim) => ({ claim, ...claimRuleOf(claim, view) }));
    this.mayGetFreeVolumes = this.claimRules.some(({ freeVolumeOn }) => freeVolumeOn);
    this.usualFit = this.fitOf(bySize.filter(isAddedUp));
    const unchecked: UncheckedRule[] = claims.some(({ binding }) => binding.state === 'unknown')
      ? ['claims']
      : [];
    this.unchecked = unchecked;
    if (!pod) return;

    // An extender, or a driver for dynamic resource allocation, may manage a resource that no node has.
    const requests = Object.entries(pod.requests).filter(([resource]) => view.isAdvertised(resource));
    const held = claims.find(({ key, isExclusive }) => isExclusive && occupancy.isInUse(key));
    this.neighbours = new NeighbourRules(pod, view, occupancy);
    this.nodeRules = [
      ...selectionRules(pod.constraints),
      ...taintRules(pod.constraints),
      ...requests.map(([resource, amount]) => resourceRule(resource, amount, occupancy)),
      ...pod.hostPorts.map((port) => hostPortRule(port, occupancy)),
      ...this.neighbours.rules(),
      ...volumeLimitRules(claims, view, occupancy),
      ...(held ? [(): Exclusion => ({ reason: 'claim-in-use', detail: held.key })] : []),
    ];
    unchecked.push(...pod.unknownRules);
    if (occupancy.knows !== 'all') unchecked.push('running-pods');
    if (this.neighbours.lacksNamespaces) unchecked.push('namespace-selectors');
    if (requests.length < Object.keys(pod.requests).length) unchecked.push('unadvertised-resources');
    if (!view.volumeLimits && claims.length > 0) unchecked.push('volume-limits');
  }

  /** It is equal for pods that get the same status on every node, so that they need be judged only once. */
  get key(): string {
    return toJson([this.claimRules.map(({ key }) => key), this.unchecked]) + this.keyOfExclusions;
  }

  /** It is equal for pods that have the same exclusions on every node, whatever the sizes of their PVCs. */
  get keyOfExclusions(): string {
    const { pod } = this.pending;
    const ofClaims = this.claimRules.map(({ claim }) => [
      claim.driver,
      this.usage.occupancy.isInUse(claim.key) && claim.key,
    ]);
    const ofPod = pod && [
      pod.constraints,
      pod.requests,
      pod.hostPorts,
      termsOfPod(pod),
      this.neighbours?.key,
    ];
    return toJson([ofClaims, ofPod]);
  }

  statusOn(node: NodeInfo): NodeStatus<Wanted, Offer> {
    const free = this.freeVolumesOn(node, this.usage.isTaken);
    for (const { claim, reasonOn } of this.claimRules)
      if (!free?.has(claim) && !passes(reasonOn(node))) return REFUSES_A_CLAIM;
    for (const rule of this.nodeRules) {
      const exclusion = rule(node);
      if (exclusion) return { fits: false, exclusion };
    }
    const misfit = this.fitWithout(free).misfitOn(node);
    return misfit?.reason === 'no-room' ? { fits: true, shortage: misfit } : FITS;
  }

  /** Every rule that keeps the pod off the node, whatever its PVCs need. */
  exclusionsOn(node: NodeInfo): Exclusion[] {
    return this.nodeRules.flatMap((rule) => rule(node) ?? []);
  }

  /** The verdict on each PVC, as the scheduler gives it: without regard to the pod's other new volumes. */
  verdictsOn(node: NodeInfo): ClaimVerdict<Wanted>[] {
    const free = this.freeVolumesOn(node, this.usage.isTaken);
    return this.claimRules.map(({ claim, reasonOn }) => {
      const volume = free?.get(claim);
      return volume ? { claim, reason: 'free-volume', volume } : { claim, reason: reasonOn(node) };
    });
  }

  /** Of the PVCs that are added up, those for which a volume would have to be made on the node. */
  newVolumesOn(node: NodeInfo, isTaken = this.usage.isTaken): readonly Wanted[] {
    return this.fitWithout(this.freeVolumesOn(node, isTaken)).volumes;
  }

  /** Why these new volumes do not fit on the node together. */
  misfitOn(node: NodeInfo, volumes = this.newVolumesOn(node)): Misfit<Wanted, Offer> | undefined {
    return (volumes === this.usualFit.volumes ? this.usualFit : this.fitOf(volumes)).misfitOn(node);
  }

  private freeVolumesOn(
    node: NodeInfo,
    isTaken: ClusterUsage<Offer>['isTaken'],
  ): Map<Wanted, VolumeObject> | undefined {
    if (!this.mayGetFreeVolumes) return undefined;
    const given = new Map<Wanted, VolumeObject>();
    const isGone = (volume: VolumeObject): boolean => isTaken(volume) || [...given.values()].includes(volume);
    for (const { claim, freeVolumeOn } of this.claimRules) {
      const volume = freeVolumeOn?.(node, isGone);
      if (volume) given.set(claim, volume);
    }
    return given;
  }

  private fitWithout(free: ReadonlyMap<Wanted, VolumeObject> | undefined): Fit<Wanted, Offer> {
    return free?.size ? this.fitOf(this.usualFit.volumes.filter((claim) => !free.has(claim))) : this.usualFit;
  }

  private fitOf(volumes: readonly Wanted[]): Fit<Wanted, Offer> {
    return new Fit(volumes, (className) => this.view.offersOf(className), this.usage.heldIn);
  }
}

/** Whether the pod would get all of its volumes there. A driver that may give out more than it has is taken to do so. */
export function isPlaceable<Wanted, Offer>(status: NodeStatus<Wanted, Offer>): boolean {
  return status.fits && (status.shortage?.mayOvercommit ?? true);
}

function isAddedUp({ binding, isSummed }: PodClaim): boolean {
  return isSummed && binding.state === 'unbound' && binding.isChecked;
}
