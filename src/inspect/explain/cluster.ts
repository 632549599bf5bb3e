// The cluster as the scheduler sees it, indexed so that many pods can be judged.
import { groupBy } from '../../basics/multimap.ts';
import { compareNames } from '../../basics/units.ts';
import { claimKey, classNameOf } from '../../storage/claim.ts';
import type { ClaimObject, VolumeObject } from '../../kube/resources.ts';
import type { NodeInfo } from '../../scheduling/nodes.ts';
import { limitOf } from '../../storage/capacity.ts';
import { Memo } from '../memo.ts';
import { NodeIndex } from '../node-index.ts';
import { byName, type ClassInfo, type CsiDriverInfo, type ObjectInfo } from '../sources.ts';

/** A list is undefined if the user may not read it. */
export interface ClusterLists {
  nodes: readonly NodeInfo[] | undefined;
  classes: readonly ClassInfo[] | undefined;
  drivers: readonly CsiDriverInfo[] | undefined;
  objects: readonly ObjectInfo[] | undefined;
  volumes: readonly VolumeObject[] | undefined;
}

export class ClusterSnapshot {
  readonly nodes: NodeIndex;
  readonly classes: ReadonlyMap<string, ClassInfo>;
  readonly drivers: ReadonlyMap<string, CsiDriverInfo>;
  private readonly volumes: ReadonlyMap<string, VolumeObject>;
  private readonly volumesByClaim: ReadonlyMap<string, VolumeObject[]>;
  private readonly unclaimedByClass: ReadonlyMap<string, VolumeObject[]>;
  private readonly objectsByClass: ReadonlyMap<string, ObjectInfo[]>;
  private readonly best = new Memo<Map<NodeInfo, ObjectInfo>>();
  private readonly roomiest = new Memo<ObjectInfo | undefined>();

  constructor(readonly lists: ClusterLists) {
    const { nodes = [], classes = [], drivers = [], objects = [], volumes = [] } = lists;
    this.nodes = new NodeIndex(nodes.toSorted((a, b) => compareNames(a.name, b.name)));
    this.classes = byName(classes);
    this.drivers = byName(drivers);
    this.volumes = new Map(volumes.map((volume) => [volume.metadata.name, volume]));
    this.volumesByClaim = groupBy(volumes, ({ spec }) => claimKey(spec?.claimRef ?? {}));
    this.unclaimedByClass = groupBy(
      volumes.filter(({ spec }) => !spec?.claimRef),
      classNameOf,
    );
    this.objectsByClass = groupBy(
      objects.filter(({ selector }) => selector),
      ({ className }) => className,
    );
  }

  /** The PV that the PVC names. */
  volumeOf(claim: ClaimObject | undefined): VolumeObject | undefined {
    return this.volumes.get(claim?.spec?.volumeName ?? '');
  }

  /** The PVs whose `claimRef` names this PVC, or a deleted PVC of the same name. */
  volumesNaming(key: string): readonly VolumeObject[] {
    return this.volumesByClaim.get(key) ?? [];
  }

  unclaimedVolumes(className: string): readonly VolumeObject[] {
    return this.unclaimedByClass.get(className) ?? [];
  }

  objectsOf(className: string): readonly ObjectInfo[] {
    return this.objectsByClass.get(className) ?? [];
  }

  /** The object that admits the largest PVC on some node. If the user may not read the nodes, any object counts. */
  roomiestObject(className: string): ObjectInfo | undefined {
    return this.roomiest.get(className, () => {
      const objects = this.lists.nodes
        ? [...this.bestObjects(className).values()]
        : this.objectsOf(className);
      return objects.reduce<ObjectInfo | undefined>(better, undefined);
    });
  }

  /** Any one object with room admits a node, so only the one with the highest limit matters. */
  bestObjects(className: string): ReadonlyMap<NodeInfo, ObjectInfo> {
    return this.best.get(className, () => {
      const best = new Map<NodeInfo, ObjectInfo>();
      for (const sameSegment of groupBy(this.objectsOf(className), ({ segment = '' }) => segment).values()) {
        const object = sameSegment.reduce(better);
        for (const node of this.nodes.matching(object.selector))
          best.set(node, better(best.get(node), object));
      }
      return best;
    });
  }
}

function better(a: ObjectInfo | undefined, b: ObjectInfo): ObjectInfo {
  return a && (limitOf(a) ?? -1n) >= (limitOf(b) ?? -1n) ? a : b;
}
