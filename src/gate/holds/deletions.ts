// Enters each deleted volume as a hold of a negative size. Otherwise the room that it frees would hide the fall of a
// number for a volume that is made at the same time.
import type { Clock } from '../../basics/clock.ts';
import { inSlices } from '../../basics/slices.ts';
import type { Change } from '../../kube/informer/store.ts';
import type { KnownCluster } from '../cluster/cluster.ts';
import { type KnownVolume, placementOf } from '../cluster/objects.ts';
import { type Expiry, LONGEST_MS } from './expiry.ts';
import { newHold } from './hold.ts';
import type { HoldTable } from './table.ts';

// The room of a retained PV is free only if someone has also deleted the volume behind it. That is likely, but a burst that
// follows at once must not rely on it.
const RETAINED_MS = 10_000;
// A new list can report thousands of deletions at once.
const PER_TURN = 100;

export function followDeletions(cluster: KnownCluster, table: HoldTable, expiry: Expiry, clock: Clock): void {
  const begin = (id: string, volume: KnownVolume): void => {
    const { className, bytes } = volume;
    if (!cluster.isCounted(className)) return;
    const [node] = placementOf(volume)[0].flatMap((term) => cluster.nodesMatching(term));
    if (!node) return;
    const hold = newHold(
      { id, className, node, bytes: -bytes, claims: new Map() },
      { phase: 'inProgress' },
      clock.now(),
    );
    table.add(hold);
    table.setTimer(hold, LONGEST_MS, () => table.end(id));
  };

  const follow = inSlices(clock, PER_TURN, ({ key: name, before, after }: Change<KnownVolume>) => {
    if (!before) return;
    // A PV that is released without ever being bound was made for a PVC that had gone, so no hold has counted it.
    const isGoing = !after || (after.use === 'deleting' && !before.isPending);
    if (isGoing && before.use !== 'deleting') begin(name, before);
    const hold = table.get(name);
    if (!hold || after?.use === 'deleting') return;
    if (after) table.end(name);
    else if (before.use === 'retained') table.setTimer(hold, RETAINED_MS, () => expiry.finish(hold));
    else expiry.finish(hold);
  });
  cluster.volumes.changed.on(follow);
}
