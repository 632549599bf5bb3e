// The cluster as the scheduler sees it, indexed so that many pods can be judged.
import { groupBy } from '../../basics/multimap.ts';
import { compareNames } from '../../basics/units.ts';
import { classNameOf } from '../../capacity/view/volumes.ts';
import type { ClaimObject, VolumeObject } from '../../kube/resources.ts';
import { claimKey } from '../../scheduling/claims.ts';
import type { NodeInfo } from '../../scheduling/nodes.ts';
import { limitOf } from '../../scheduling/room.ts';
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
  private readonly most = new Memo<bigint>();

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

  /** The one that the claim names. */
  volumeOf(claim: ClaimObject | undefined): VolumeObject | undefined {
    return this.volumes.get(claim?.spec?.volumeName ?? '');
  }

  /** Those that name a claim, or an earlier one of its name. */
  volumesNaming(key: string): readonly VolumeObject[] {
    return this.volumesByClaim.get(key) ?? [];
  }

  unclaimedVolumes(className: string): readonly VolumeObject[] {
    return this.unclaimedByClass.get(className) ?? [];
  }

  objectsOf(className: string): readonly ObjectInfo[] {
    return this.objectsByClass.get(className) ?? [];
  }

  /** The largest claim that some node has room for. If the nodes are hidden, any object counts. */
  mostRoom(className: string): bigint {
    return this.most.get(className, () => {
      const objects = this.lists.nodes
        ? [...this.bestObjects(className).values()]
        : this.objectsOf(className);
      return objects.length === 0 ? 0n : (limitOf(objects.reduce(better)) ?? 0n);
    });
  }

  /** Any one object with room admits a node, so only the one with the highest limit matters. */
  bestObjects(className: string): ReadonlyMap<NodeInfo, ObjectInfo> {
    return this.best.get(className, () => {
      const best = new Map<NodeInfo, ObjectInfo>();
      for (const twins of groupBy(this.objectsOf(className), ({ segment = '' }) => segment).values()) {
        const object = twins.reduce(better);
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
