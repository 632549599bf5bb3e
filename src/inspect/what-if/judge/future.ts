// The cluster as it would be, in the form that `explain` judges.
import { atLeastZero } from '../../../basics/units.ts';
import type { Simulation } from '../../../scheduling/simulation.ts';
import { type ClusterLists, ClusterSnapshot } from '../../snapshot.ts';
import type { ClassInfo, ObjectInfo } from '../../sources.ts';

/** A volume needs its room whether or not anything checks that, so every published number counts. */
export class FutureCluster extends ClusterSnapshot {
  override isTracked(storageClass: ClassInfo): boolean {
    return super.isTracked(storageClass) || this.objectsOf(storageClass.name).length > 0;
  }

  /** With the numbers that would be published after each has changed by this much. */
  withRoom(changeOf: (object: ObjectInfo) => bigint, more: Omit<ClusterLists, 'nodes'> = {}): FutureCluster {
    const objects = this.lists.objects?.map((object) => {
      const { capacity, maximumVolumeSize } = object;
      const change = changeOf(object);
      if (capacity === undefined || change === 0n) return object;
      const after = atLeastZero(capacity + change);
      // A maximum that equals the capacity follows it. A lower one is a limit of the driver's.
      const follows =
        maximumVolumeSize === capacity ||
        (change < 0n && (maximumVolumeSize ?? 0n) > after && (maximumVolumeSize ?? 0n) < capacity);
      return { ...object, capacity: after, maximumVolumeSize: follows ? after : maximumVolumeSize };
    });
    return new FutureCluster({ ...this.lists, ...more, objects }, this.nodes);
  }

  /** Once all that the simulation has placed exists. */
  after({ heldIn, isTaken }: Simulation<ObjectInfo>): FutureCluster {
    const volumes = this.lists.volumes?.filter((volume) => !isTaken(volume));
    return this.withRoom((object) => -heldIn(object), { volumes });
  }
}
