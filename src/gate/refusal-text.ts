// The words of a refusal. The scheduler copies them into the pod's PodScheduled condition and into an Event.
import { atLeastZero, counted, readableBytes } from '../basics/units.ts';
import { REFUSAL_MARK } from '../storage/gate-marks.ts';
import type { Refusal } from './decide.ts';

// The scheduler cuts an Event's message at 1,024 characters.
const MOST_NAMES = 3;
const LIST = new Intl.ListFormat('en-GB');

export function describeRefusal(node: string, { shortfall, nominee }: Refusal): string {
  const { volumes, needed, roomiest } = shortfall;
  const total = readableBytes(needed, 'up');
  const names = volumes.map(({ claim }) => claim.unbound?.metadata.name ?? claim.uid);
  const subject = names.length > MOST_NAMES ? counted(names.length, 'PVC') : `PVCs ${LIST.format(names)}`;
  const need =
    names.length === 1 ? `PVC ${names.join()} needs ${total}` : `${subject} need ${total} together`;
  const free = readableBytes(atLeastZero(roomiest.free ?? 0n));
  const held =
    roomiest.held > 0n ? `, after ${readableBytes(roomiest.held, 'up')} for other new volumes` : '';
  const next = nominee
    ? `Node ${nominee.node.name} has room, so the pod should go there.`
    : 'No other node that the pod may use has room either, so the pod waits until one has.';
  return `${REFUSAL_MARK} node ${node}: ${need}, but StorageClass ${roomiest.className} has only ${free} free there${held}. ${next}`;
}
