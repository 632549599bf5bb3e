// The phrases and remedies that several causes share. A remedy must start the pod if the user follows it, and must say so if it
// destroys data. Most of a pod's spec and of a pending PVC's spec cannot be changed, so many remedies say "re-create".
//
// "Add room" is only the last resort. Often the room is there, and a Released PV, a headroom or a fault hides it.
import { readableBytes, sum } from '../../../basics/units.ts';
import type { VolumeObject } from '../../../kube/resources.ts';
import { HEADROOM } from '../../../storage/annotations.ts';
import { SELECTED_NODE } from '../../../storage/claim.ts';
import { isReleased, sizeOf } from '../../../storage/volume.ts';
import { describeBreakdown, hasDeductions } from '../../breakdown.ts';
import { ABOUT_MISSING_OBJECTS, type Diagnosis } from '../../check/diagnosis.ts';
import { capitalised, listed, listedNodes } from '../../prose.ts';
import { describeReleased, howToFree, isRetained } from '../../released.ts';
import type { ObjectInfo } from '../../sources.ts';
import type { NodeExclusion } from '../judge/constraints.ts';
import { nodesAdmitting, type RoomGap, smallestGaps } from '../judge/gap.ts';
import type { Placement } from '../judge/placement.ts';
import type { Expansion } from '../judge/progress.ts';
import type { ClaimRequest } from '../read/question.ts';

/** This is part of the JSON output. */
export interface CauseWords extends Remedy {
  /** The words that follow "No:". */
  message: string;
  /** The words of the scheduler, of the placement gate, or of a Warning Event. */
  quote?: string;
}

export interface Remedy {
  /** Sentences that lead from the cause to the remedy, such as where the space went. */
  details?: string[];
  remedy: string;
  /** A command that carries out the remedy. */
  command?: string;
}

export function sentences(...parts: (string | false | undefined)[]): string {
  return parts.filter(Boolean).join(' ');
}

export function nameOf(...requests: ClaimRequest[]): string {
  const names = requests.flatMap(({ name }) => name ?? []);
  return names.length === 0 ? 'such a PVC' : `${names.length === 1 ? 'PVC' : 'the PVCs'} ${listed(names)}`;
}

export function describeExclusion({ reason, detail }: NodeExclusion): string {
  return {
    'node-selector': `excluded by the pod's nodeSelector (${detail})`,
    'node-affinity': `excluded by the pod's node affinity (${detail})`,
    cordoned: 'cordoned',
    tainted: `tainted ${detail}, which the pod does not tolerate`,
    'refused-by-gate': 'refused by the placement gate, because not all new volumes fit there',
    'volume-limit': `limited to ${detail}`,
  }[reason];
}

export function describeShortfall({ shortByBytes, node }: Expansion): string {
  return `${readableBytes(shortByBytes, 'up')} short on ${node}`;
}

/** `opening` is the start of a sentence that ends with its verb, such as "Remove". */
export function chooseAgain({ name = '', claim }: ClaimRequest, opening: string): Remedy {
  const quoted = (word: string): string =>
    /^[\w./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
  return {
    remedy: `${opening} the PVC's selected-node annotation, so that the scheduler chooses again:`,
    command: `kubectl annotate pvc ${quoted(name)} -n ${quoted(claim?.metadata.namespace ?? '')} ${SELECTED_NODE}-`,
  };
}

/** Returns a clause such as "the volume of PVC data ties the pod to node a". Room anywhere else is then of no use. */
export function describeTie(placement: Placement): string | undefined {
  const [tightest] = placement.claims
    .flatMap((claim) => (claim.isLocal ? { claim, nodes: nodesAdmitting(claim, placement) } : []))
    .sort((a, b) => a.nodes.length - b.nodes.length);
  if (!tightest?.nodes.length) return undefined;
  return `the volume of ${nameOf(tightest.claim)} ties the pod to ${listedNodes(tightest.nodes)}`;
}

export function tieDetails(placement: Placement): string[] {
  const tie = describeTie(placement);
  return tie ? [`${capitalised(tie)}.`] : [];
}

/** Whether a bound volume leaves the scheduler no other node than this one. */
export function isTiedTo(node: string, placement: Placement): boolean {
  return placement.claims.some((claim) => claim.isLocal && nodesAdmitting(claim, placement).join() === node);
}

export function useReleased(node: string, volumes: readonly VolumeObject[]): string | false {
  return (
    volumes.length > 0 &&
    `On ${node}, room is taken by ${describeReleased(volumes)}. ${howToFree(volumes.some(isRetained))}`
  );
}

/** Says how to get room on a node that the pod and its other PVCs can use. Returns undefined if there is no such node. */
export function roomRemedy(
  placement: Placement,
  diagnosis: Diagnosis,
): (Remedy & { gap: RoomGap }) | undefined {
  const { nearest: gap, freeable } = smallestGaps(placement, diagnosis);
  if (!gap) return undefined;
  const { node, reason, object, released } = gap;
  const doubt = doubtAboutNumber(gap, diagnosis);
  if (doubt && reason === 'no-object') return { gap, remedy: doubt };
  return {
    gap,
    details: describeDeductions(object, `On ${node.name}`, diagnosis),
    remedy: sentences(
      doubt && `${doubt} If that is not enough:`,
      freeable &&
        `${useReleased(freeable.node.name, freeable.released) || ''} That would make enough room. Otherwise:`,
      adviceFor(gap, diagnosis),
      !freeable && reason === 'too-small' && useReleased(node.name, released),
    ),
  };
}

/** One sentence if the sidecar has subtracted something from the object's number, and otherwise none. */
export function describeDeductions(
  object: ObjectInfo | undefined,
  where: string,
  { facts }: Diagnosis,
): string[] {
  const breakdown = object && facts.breakdowns.of(object);
  if (!object || !hasDeductions(breakdown)) return [];
  return [
    `${where}, ${describeBreakdown(breakdown)}. That leaves ${readableBytes(object.capacity ?? 0n)} for the StorageClass ${object.className}.`,
  ];
}

/** Words such as ", after a headroom of 20Gi", or none. */
export function afterDeductions(object: ObjectInfo | undefined, { facts }: Diagnosis): string {
  const { headroomBytes, reservedBytes } = (object && facts.breakdowns.of(object)) ?? {};
  const parts = [
    ...(headroomBytes ? [`a headroom of ${readableBytes(headroomBytes)}`] : []),
    ...(reservedBytes ? [`reservations of ${readableBytes(reservedBytes)}`] : []),
  ];
  return parts.length > 0 ? `, after ${parts.join(' and ')}` : '';
}

function doubtAboutNumber({ node, className }: RoomGap, { facts }: Diagnosis): string | undefined {
  const isHere = (each: { node: string | null }): boolean => each.node === null || each.node === node.name;
  const provisioner = facts.cluster.classes.get(className)?.provisioner;
  const state = `the number for ${node.name} may be old or missing`;
  if (facts.stoppedPublishers.some((each) => each.driver === provisioner && isHere(each)))
    return `Get the sidecar running again: nobody is publishing, so ${state}.`;
  if (facts.failures.some((each) => each.storageClass === className && isHere(each)))
    return `Fix the driver's failure, which is quoted below: while it lasts, ${state}.`;
  return undefined;
}

function adviceFor(gap: RoomGap, diagnosis: Diagnosis): string {
  const { node, className, claims } = gap;
  const { cluster } = diagnosis.facts;
  switch (gap.reason) {
    case 'too-small':
      return adviceForShortage(gap, diagnosis);
    case 'no-object':
      return adviceForMissingObject(gap, diagnosis);
    case 'limited-by-maximum-volume-size':
      return `The driver reports that it cannot create one volume that large on ${node.name}. Use another StorageClass than ${className}${howToShrink(gap)}.`;
    case 'no-free-volume': {
      const released = cluster
        .volumesOf(className)
        .filter(
          (volume) =>
            isReleased(volume) && cluster.nodes.reaching(volume).has(node) && sizeOf(volume) >= sum(claims),
        );
      return sentences(
        `Create a PV on ${node.name} with the StorageClass, size and access mode of ${nameOf(...claims)}.`,
        released.length > 0 &&
          `You can also clear the claimRef of ${describeReleased(released)}, but the pod then sees the old data.`,
      );
    }
  }
}

function adviceForMissingObject({ node, className, isDriverAbsent }: RoomGap, diagnosis: Diagnosis): string {
  const findings = diagnosis.find(className, ABOUT_MISSING_OBJECTS);
  const aboutNode = findings.find(
    ({ code, subjects }) => code.startsWith('nodes-') && subjects.includes(node.name),
  );
  if (aboutNode) return `"check" finds this for ${node.name}: ${aboutNode.message} ${aboutNode.remedy}`;
  const driver = diagnosis.facts.cluster.classes.get(className)?.provisioner ?? '';
  if (isDriverAbsent)
    return `The driver ${driver} is not registered on ${node.name}. Start its node plugin there, and read the log of its node-driver-registrar.`;
  return (
    findings.find(({ code }) => code.endsWith('-objects'))?.remedy ??
    `Check that the sidecar is running, and that the driver's node plugin runs on ${node.name}. "check" says more.`
  );
}

function adviceForShortage(gap: RoomGap, diagnosis: Diagnosis): string {
  const { node, className, object, shortBy } = gap;
  const add = `${readableBytes(shortBy, 'up')} of room on ${node.name}`;
  const orShrink = howToShrink(gap);
  const breakdown = object && diagnosis.facts.breakdowns.of(object);
  const [headroom, reserved] = [breakdown?.headroomBytes ?? 0n, breakdown?.reservedBytes ?? 0n];
  if (breakdown?.isUpperBound && headroom >= shortBy)
    return `Lower the annotation ${HEADROOM} of the StorageClass ${className}, which hides all the room that there is. If that is not enough, add room on ${node.name}${orShrink}.`;
  if (headroom >= shortBy)
    return `Lower the annotation ${HEADROOM} of the StorageClass ${className} to ${readableBytes(headroom - shortBy)} or less. You can also add ${add}${orShrink}.`;
  const [unused] = diagnosis.find(className, ['no-room/no-volumes']);
  if (unused)
    return `The StorageClass ${className} has no room anywhere, and no PVs that could have used it up. ${unused.remedy}`;
  return sentences(
    `Add ${breakdown?.isUpperBound ? 'at least ' : ''}${add}${orShrink}.`,
    reserved >= shortBy &&
      'The reserved room comes back only if the PVCs that hold it are deleted or go to another node.',
  );
}

/** It is empty if no request would be small enough, or if a PVC must be as large as the data that it is to get. */
export function howToShrink({ claims, shortBy }: Pick<RoomGap, 'claims' | 'shortBy'>): string {
  const needed = sum(claims);
  if (shortBy >= needed || claims.some(({ arrival }) => arrival !== 'empty')) return '';
  const most = readableBytes(needed - shortBy);
  // The PVC of an ephemeral volume comes from the pod, and one that was made by hand would block it.
  const isEphemeral = claims.some((claim) => claim.isEphemeral);
  const what = isEphemeral ? 'the pod' : nameOf(...claims);
  return claims.length === 1
    ? `, or re-create ${what} with a request of at most ${most}`
    : `, or re-create ${what} so that ${isEphemeral ? 'its volumes' : 'they'} request at most ${most} together, instead of ${readableBytes(needed, 'up')}`;
}
