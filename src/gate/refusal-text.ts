// The gate's words. The scheduler copies a refusal into the pod's PodScheduled condition and into an Event.
import { atLeastZero, counted, readableBytes, sum } from '../basics/units.ts';
import { REFUSAL_MARK } from '../storage/gate-marks.ts';
import type { Refusal, StepAsideReason } from './decide.ts';
import type { NodeMisfit, PlannedVolume } from './demand.ts';

// The scheduler cuts an Event's message at 1,024 characters.
const MOST_NAMES = 3;
const LIST = new Intl.ListFormat('en-GB');

const HARMS: Record<StepAsideReason, string> = {
  preempts: 'The pod has preempted other pods twice, and would go on evicting them while it waits.',
  too_many_waiting:
    'As many pods are waiting as --max-waiting-pods allows, and more would slow down the scheduler.',
};

export function describeRefusal(node: string, { misfit, nominee }: Refusal): string {
  const why = misfit ? describeMisfit(misfit) : "another node suits the pod's affinities better";
  const next = nominee
    ? `Node ${nominee.name} has room, so the pod should go there.`
    : 'No other node that the pod may use has room either, so the pod waits until one has.';
  return `${REFUSAL_MARK} node ${node}: ${why}. ${next}`;
}

export function describeStepAside(node: string, reason: StepAsideReason, misfit: NodeMisfit): string {
  return `The placement gate admitted node ${node} although ${describeMisfit(misfit)}. ${HARMS[reason]} The pod may get only some of its volumes.`;
}

/** It names no node and no free space, so that the scheduler can count the nodes that have the same reason. */
export function describeRejection(misfit: NodeMisfit, all: readonly PlannedVolume[]): string {
  const { className } = misfit.reason === 'no-room' ? misfit : misfit.volume;
  const volumes =
    misfit.reason === 'no-room' ? misfit.volumes : all.filter((each) => each.className === className);
  const lack = misfit.reason === 'no-object' ? 'has published no capacity' : 'has less room';
  return `${REFUSAL_MARK} the node: ${describeNeed(volumes)}, but StorageClass ${className} ${lack} there`;
}

function describeMisfit(misfit: NodeMisfit): string {
  if (misfit.reason !== 'no-room') {
    const { volume } = misfit;
    const has =
      misfit.reason === 'no-object'
        ? 'published no capacity there'
        : `only ${readableBytes(misfit.largest)} free there for one volume`;
    return `${describeNeed([volume])}, but StorageClass ${volume.className} has ${has}`;
  }
  const { volumes, className, free, held } = misfit;
  const others = held > 0n ? `, after ${readableBytes(held, 'up')} for other new volumes` : '';
  const room = readableBytes(atLeastZero(free));
  return `${describeNeed(volumes)}, but StorageClass ${className} has only ${room} free there${others}`;
}

function describeNeed(volumes: readonly PlannedVolume[]): string {
  const total = readableBytes(sum(volumes), 'up');
  const names = volumes.map(({ claim }) => claim.unbound?.metadata.name ?? claim.uid);
  if (names.length === 1) return `PVC ${names.join()} needs ${total}`;
  const subject = names.length > MOST_NAMES ? counted(names.length, 'PVC') : `PVCs ${LIST.format(names)}`;
  return `${subject} need ${total} together`;
}
