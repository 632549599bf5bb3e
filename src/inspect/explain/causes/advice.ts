// Says how to get room on a node that the pod can use. "Add room" is only the last resort: often the room is there,
// and a headroom, a reservation or a fault in the driver's set-up hides it.
import { readableBytes } from '../../../basics/units.ts';
import { HEADROOM } from '../../../storage/annotations.ts';
import { describeBreakdown, hasDeductions } from '../../breakdown.ts';
import { ABOUT_MISSING_OBJECTS } from '../../check/related.ts';
import type { ObjectInfo } from '../../sources.ts';
import type { ExplainContext } from '../context.ts';
import type { RoomGap } from '../room-gap.ts';
import { namesOf, type Remedy } from './cause.ts';

export function adviceFor(gap: RoomGap, context: ExplainContext): Remedy {
  const { node, className, requests, object } = gap;
  const doubt = doubtAboutNumber(gap, context);
  if (gap.reason === 'no-object') return { remedy: doubt ?? adviceForMissingObject(gap, context) };
  if (gap.reason === 'no-free-volume') {
    return {
      remedy: `Create a PV on ${node.name} with the StorageClass, size and access mode of ${namesOf(requests)}, or clear the claimRef of a released PV there.`,
    };
  }
  const advice =
    gap.reason === 'too-small'
      ? adviceForShortage(gap, context)
      : `The driver reports that it cannot create one volume that large on ${node.name}. Re-create ${namesOf(requests)} with at most ${readableBytes(object?.maximumVolumeSize ?? 0n)}, or use another StorageClass than ${className}.`;
  return {
    details: describeDeductions(object, `On ${node.name}`, context),
    remedy: doubt ? `${doubt} If that is not enough: ${advice}` : advice,
  };
}

/** One sentence if the sidecar has subtracted something from the object's number, and otherwise none. */
export function describeDeductions(
  object: ObjectInfo | undefined,
  where: string,
  { breakdowns }: ExplainContext,
): string[] {
  const breakdown = object && breakdowns.of(object);
  if (!object || !hasDeductions(breakdown)) return [];
  return [
    `${where}, ${describeBreakdown(breakdown)}. That leaves ${readableBytes(object.capacity ?? 0n)} for the StorageClass ${object.className}.`,
  ];
}

function doubtAboutNumber(
  { node, className }: RoomGap,
  { cluster, failures, stoppedPublishers }: ExplainContext,
): string | undefined {
  const isHere = (each: { node: string | null }): boolean => each.node === null || each.node === node.name;
  const provisioner = cluster.classes.get(className)?.provisioner;
  const state = `the number for ${node.name} may be old or missing`;
  if (stoppedPublishers.some((each) => each.driver === provisioner && isHere(each)))
    return `Get the sidecar running again: nobody is publishing, so ${state}.`;
  if (failures.some((each) => each.storageClass === className && isHere(each)))
    return `Fix the driver's failure, which is quoted below: while it lasts, ${state}.`;
  return undefined;
}

function adviceForMissingObject({ node, className }: RoomGap, { cluster, related }: ExplainContext): string {
  const findings = related.find(className, ABOUT_MISSING_OBJECTS);
  const aboutNode = findings.find(
    ({ code, subjects }) => code.startsWith('nodes-') && subjects.includes(node.name),
  );
  if (aboutNode) return `"check" finds this for ${node.name}: ${aboutNode.message} ${aboutNode.remedy}`;
  const driver = cluster.classes.get(className)?.provisioner ?? '';
  if (related.runsOn(driver, node.name) === false)
    return `The driver ${driver} is not registered on ${node.name}. Start its node plugin there, and read the log of its node-driver-registrar.`;
  const general = findings.find(({ code }) => code.endsWith('-objects'));
  return (
    general?.remedy ??
    `Check that the sidecar is running, and that the driver's node plugin runs on ${node.name}. "check" says more.`
  );
}

function adviceForShortage(gap: RoomGap, { breakdowns, related }: ExplainContext): string {
  const { node, className, object, shortBy } = gap;
  const add = `${readableBytes(shortBy, 'up')} of room on ${node.name}`;
  const orShrink = howToShrink(gap);
  const breakdown = object && breakdowns.of(object);
  const [headroom, reserved] = [breakdown?.headroomBytes ?? 0n, breakdown?.reservedBytes ?? 0n];
  if (breakdown?.isUpperBound && headroom > 0n)
    return `Lower the annotation ${HEADROOM} of the StorageClass ${className}, which hides all the room that there is. If that is not enough, add room on ${node.name}${orShrink}.`;
  if (headroom >= shortBy)
    return `Lower the annotation ${HEADROOM} of the StorageClass ${className} to ${readableBytes(headroom - shortBy)} or less. You can also add ${add}${orShrink}.`;
  const [unused] = related.find(className, ['no-room-and-no-volumes']);
  if (unused)
    return `The StorageClass ${className} has no room anywhere, and no PVs that could have used it up. ${unused.remedy}`;
  const waiting =
    reserved >= shortBy
      ? ' The reserved room comes back only if the PVCs that hold it are deleted or go to another node.'
      : '';
  return `Add ${breakdown?.isUpperBound ? 'at least ' : ''}${add}${orShrink}.${waiting}`;
}

/** It is empty if the node has no room at all, because no request would be small enough. */
function howToShrink({ requests, needed, shortBy }: RoomGap): string {
  if (shortBy >= needed) return '';
  const most = readableBytes(needed - shortBy);
  return requests.length === 1
    ? `, or re-create ${namesOf(requests)} with a request of at most ${most}`
    : `, or re-create ${namesOf(requests)} so that they request at most ${most} together, instead of ${readableBytes(needed, 'up')}`;
}
