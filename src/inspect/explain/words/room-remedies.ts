// How to get room on one node. "Add room" is only the last resort. Often the room is there, and a volume that nobody
// uses, a headroom or a fault hides it.
import { readableBytes, sum } from '../../../basics/units.ts';
import type { NodeInfo } from '../../../scheduling/nodes.ts';
import { HEADROOM } from '../../../storage/annotations.ts';
import { SIZE } from '../../../storage/sizes.ts';
import { isReleased, sizeOf } from '../../../storage/volume.ts';
import { describeDeclared } from '../../breakdown.ts';
import { ABOUT_MISSING_OBJECTS, type Diagnosis } from '../../check/diagnosis.ts';
import { listed } from '../../prose.ts';
import { describeReleased, howToFree, isRetained } from '../../released.ts';
import { doubtAbout } from '../judge/doubt.ts';
import type { RoomGap } from '../judge/gap.ts';
import type { IdleVolume } from '../judge/idle.ts';
import { uncheckedFor } from '../judge/move.ts';
import type { Placement } from '../judge/placement.ts';
import { nameOf, sentences } from './phrases.ts';

/** Deleting a volume loses its data, so that is advised only where the pod is sure to run afterwards. */
export function mayDeleteOn(node: NodeInfo, placement: Placement): boolean {
  return uncheckedFor(placement).length === 0 && placement.filter.exclusionsOn(node).length === 0;
}

/** Names the volumes that take room for nothing. Returns false if there are none. */
export function describeIdle(
  node: NodeInfo,
  idle: readonly IdleVolume[],
  placement: Placement,
): string | false {
  const released = idle.filter(({ claim }) => !claim).map(({ volume }) => volume);
  const unused = idle.filter(({ claim }) => claim);
  const mayDelete = mayDeleteOn(node, placement);
  const names = listed(unused.map(({ claim = '', bytes }) => `${claim} (${readableBytes(bytes)})`));
  return (
    idle.length > 0 &&
    sentences(
      released.length > 0 && `On ${node.name}, room is taken by ${describeReleased(released)}.`,
      released.length > 0 && mayDelete && howToFree(released.some(isRetained)),
      unused.length > 0 &&
        `On ${node.name}, room is taken by the ${unused.length === 1 ? 'PVC' : 'PVCs'} ${names}, which no pod uses.`,
      unused.length > 0 && mayDelete && howToDelete(unused, placement),
    )
  );
}

function howToDelete(unused: readonly IdleVolume[], { placer }: Placement): string {
  const them = unused.length === 1 ? 'it' : 'them';
  const hasFinishedPods = unused.some(({ claim = '' }) => placer.residents.claimsOfFinishedPods.has(claim));
  const isAnyRetained = unused.some(({ volume }) => volume.spec?.persistentVolumeReclaimPolicy !== 'Delete');
  return sentences(
    `If that data is no longer needed, delete ${them}${hasFinishedPods ? `, and the finished pods that still name ${them}` : ''}.`,
    isAnyRetained && "The driver frees the room only if the PV's persistentVolumeReclaimPolicy is Delete.",
  );
}

export function describeDoubt({ node, className }: RoomGap, diagnosis: Diagnosis): string | undefined {
  const state = `the number for ${node.name} may be old or missing`;
  const doubt = doubtAbout(node, className, diagnosis);
  if (doubt === 'not-publishing') return `Get the sidecar running again: nobody is publishing, so ${state}.`;
  return doubt && `Fix the driver's failure, which is quoted below: while it lasts, ${state}.`;
}

export function adviceFor(gap: RoomGap, diagnosis: Diagnosis): string {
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
    breakdown?.declared &&
      `${describeDeclared(breakdown.declared)}. If the storage is larger, raise the ${SIZE} that applies there to ${readableBytes(breakdown.declared.sizeBytes + shortBy, 'up')}.`,
    reserved >= shortBy &&
      'The reserved room comes back only if the PVCs that hold it are deleted or go to another node.',
  );
}

/** It is empty if no request would be small enough, or if a PVC must be as large as the data that it is to get. */
export function howToShrink({ claims, shortBy }: Pick<RoomGap, 'claims' | 'shortBy'>): string {
  const needed = sum(claims);
  if (shortBy >= needed || claims.some(({ arrival }) => arrival !== 'empty')) return '';
  const most = readableBytes(needed - shortBy);
  const together = claims.length > 1 ? ' together' : '';
  if (claims.every(({ hasFixedTemplate }) => hasFixedTemplate))
    return `, or create ${nameOf(...claims)} beforehand, with at most ${most}${together}`;
  if (claims.every(({ isPlanned }) => isPlanned))
    return `, or request at most ${most} for ${nameOf(...claims)}${together}`;
  // The PVC of an ephemeral volume comes from the pod, and one that was made by hand would block it.
  const isEphemeral = claims.some((claim) => claim.isEphemeral);
  const what = isEphemeral ? 'the pod' : nameOf(...claims);
  return claims.length === 1
    ? `, or re-create ${what} with a request of at most ${most}`
    : `, or re-create ${what} so that ${isEphemeral ? 'its volumes' : 'they'} request at most ${most} together, instead of ${readableBytes(needed, 'up')}`;
}
