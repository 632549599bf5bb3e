// Which nodes can use an existing PV, and which existing PVs the scheduler would bind to a PVC.
import { groupBy, MultiMap } from '../basics/multimap.ts';
import { compareBytes } from '../basics/units.ts';
import { classNameOf } from '../storage/claim.ts';
import type { ClaimObject, VolumeObject } from '../kube/resources.ts';
import { labelValue, matches, type Term, termOfSelector } from '../kube/selectors.ts';
import { sizeOf } from '../storage/volume.ts';
import type { NodeInfo } from './nodes.ts';

export interface ZoneLabel {
  key: string;
  values: string[];
}

/** A node can use a PV if it matches one of the terms, and is in the zones. */
export type VolumePlace = readonly [terms: readonly Term[], zones: readonly ZoneLabel[]];

/** Without `claim`, it stands for any ordinary PVC of this StorageClass and size. */
export interface VolumeRequest {
  className: string;
  bytes: bigint;
  claim?: ClaimObject;
}

const [ZONE_PREFIX, OLD_ZONE_PREFIX] = ['topology.kubernetes.io/', 'failure-domain.beta.kubernetes.io/'];
const ZONE_KEYS = [ZONE_PREFIX, OLD_ZONE_PREFIX].flatMap((prefix) => [`${prefix}zone`, `${prefix}region`]);

/**
 * A node can use the PV if it matches one of these terms. The scheduler compares a PV only with a node's labels, so
 * `matchFields` always holds, and it lets an empty term match no node.
 */
export function reachOf({ spec }: VolumeObject): Term[] {
  const required = spec?.nodeAffinity?.required;
  if (!required) return [[]];
  return required.nodeSelectorTerms.flatMap(({ matchExpressions = [], matchFields = [] }) =>
    matchExpressions.length + matchFields.length > 0 ? [matchExpressions] : [],
  );
}

/** Whether the volume goes with its nodes. A zone keeps its volumes even when its last node has been removed. */
export function isOnNode(volume: VolumeObject): boolean {
  return reachOf(volume).some((term) => term.some(({ key }) => !/zone|region/i.test(key)));
}

export function placeOf(volume: VolumeObject): VolumePlace {
  return [reachOf(volume), zoneLabelsOf(volume)];
}

/** One label can list several zones, as in `a__b`. The scheduler ignores a list that has an empty item. */
export function zoneLabelsOf({ metadata }: VolumeObject): ZoneLabel[] {
  return ZONE_KEYS.flatMap((key) => {
    const values = metadata.labels?.[key]?.split('__');
    return values && !values.includes('') ? { key, values } : [];
  });
}

/** A node with no zone label at all counts as being in every zone. */
export function isInZone({ labels }: NodeInfo, wanted: readonly ZoneLabel[]): boolean {
  const holds = ({ key, values }: ZoneLabel): boolean => {
    const value = labelValue(labels, key) ?? labelValue(labels, key.replace(OLD_ZONE_PREFIX, ZONE_PREFIX));
    return value !== undefined && values.includes(value);
  };
  return wanted.every(holds) || ZONE_KEYS.every((key) => labelValue(labels, key) === undefined);
}

/** Whether the PV suits the PVC and names it in `claimRef`. The scheduler then considers no other PV. */
export function isPromisedTo(volume: VolumeObject, request: VolumeRequest): boolean {
  const [named, claim] = [volume.spec?.claimRef, request.claim?.metadata];
  if (!named || !claim || named.namespace !== claim.namespace || named.name !== claim.name) return false;
  return (named.uid ?? claim.uid) === claim.uid && suits(volume, request);
}

/** Whether the PV suits the PVC and is free for any PVC to take. */
export function isOnOffer(volume: VolumeObject, request: VolumeRequest): boolean {
  const { metadata, spec, status } = volume;
  const wanted = request.claim?.spec;
  return (
    !spec?.claimRef &&
    status?.phase === 'Available' &&
    suits(volume, request) &&
    matches(metadata.labels ?? {}, termOfSelector(wanted?.selector ?? {})) &&
    (wanted?.accessModes ?? []).every((mode) => spec?.accessModes?.includes(mode))
  );
}

function suits(volume: VolumeObject, { className, bytes, claim }: VolumeRequest): boolean {
  return (
    classNameOf(volume) === className &&
    !volume.metadata.deletionTimestamp &&
    sizeOf(volume) >= bytes &&
    (volume.spec?.volumeMode ?? 'Filesystem') === (claim?.spec?.volumeMode ?? 'Filesystem') &&
    (volume.spec?.volumeAttributesClassName ?? '') === (claim?.spec?.volumeAttributesClassName ?? '')
  );
}

/** PVs with the same node affinity, the smallest first. */
interface VolumeGroup {
  terms: readonly Term[];
  volumes: { volume: VolumeObject; bytes: bigint }[];
}

/** The PVs that a PVC may be given. It finds those of a node without trying them all. */
export class FreeVolumes {
  readonly isEmpty: boolean;
  /** A group is filed under the labels of which a node must have one. Those that ask for no such label are under ''. */
  private readonly groupsByLabel = new MultiMap<VolumeGroup>();
  private readonly keys = new Set<string>();
  private readonly groupsByNode = new WeakMap<NodeInfo, VolumeGroup[]>();

  constructor(volumes: readonly VolumeObject[]) {
    this.isEmpty = volumes.length === 0;
    for (const alike of groupBy(volumes, (volume) => JSON.stringify(reachOf(volume))).values()) {
      const sized = alike.map((volume) => ({ volume, bytes: sizeOf(volume) }));
      const group = {
        terms: reachOf(alike[0]),
        volumes: sized.sort((a, b) => compareBytes(a.bytes, b.bytes)),
      };
      for (const term of group.terms) {
        const { key, values } = term.find(({ operator }) => operator === 'In') ?? {};
        if (key) this.keys.add(key);
        for (const label of values?.map((value) => `${key}=${value}`) ?? [''])
          this.groupsByLabel.add(label, group);
      }
    }
  }

  /** Returns a function that gives the smallest PV on a node that is large enough, suits the PVC and is not taken. */
  finderFor(
    least: bigint,
    suitsClaim: (volume: VolumeObject) => boolean,
  ): (node: NodeInfo, isTaken: (volume: VolumeObject) => boolean) => VolumeObject | undefined {
    const suitable = new Map<VolumeGroup, VolumeGroup['volumes']>();
    return (node, isTaken) => {
      let smallest: VolumeGroup['volumes'][number] | undefined;
      for (const group of this.groupsOn(node)) {
        const volumes =
          suitable.get(group) ??
          group.volumes.filter(({ volume, bytes }) => bytes >= least && suitsClaim(volume));
        suitable.set(group, volumes);
        const first = volumes.find(({ volume }) => !isTaken(volume));
        if (first && (!smallest || first.bytes < smallest.bytes)) smallest = first;
      }
      return smallest?.volume;
    };
  }

  private groupsOn(node: NodeInfo): VolumeGroup[] {
    const groups =
      this.groupsByNode.get(node) ??
      ['', ...Array.from(this.keys, (key) => `${key}=${labelValue(node.labels, key)}`)]
        .flatMap((label) => [...this.groupsByLabel.get(label)])
        .filter(({ terms }) => terms.some((term) => matches(node.labels, term)));
    this.groupsByNode.set(node, groups);
    return groups;
  }
}
