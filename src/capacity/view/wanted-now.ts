// Checks with consistent reads whether a pair is wanted, before its object is deleted. A watch can be open and still be
// many seconds behind, for example when the API server's watch cache is.
import { batched } from '../../basics/coalesce.ts';
import type { Api } from '../../kube/client/api.ts';
import { list } from '../../kube/informer/list.ts';
import { STORAGE_CLASSES, type StorageClassObject } from '../../kube/resources.ts';
import { labelsOfKey } from '../../topology/segment.ts';
import type { Topology } from '../../topology/topology.ts';
import { allows, type DriverClass } from './classes.ts';
import { splitPairKey } from './pairs.ts';

export type IsWantedNow = (pairKey: string) => Promise<boolean>;

/** Checks that are requested at about the same time share their reads. */
export function createIsWantedNow(
  api: Api,
  project: (object: StorageClassObject) => DriverClass | undefined,
  topology: Topology,
): IsWantedNow {
  const readWanted = batched(async (keys: string[]) => {
    const classes = new Map<string, DriverClass | undefined>();
    await list(api, { resource: STORAGE_CLASSES }, (object) =>
      classes.set(object.metadata.name, project(object)),
    );
    const allowed = keys.filter((key) => {
      const { class: className, segment } = splitPairKey(key);
      const storageClass = classes.get(className);
      return storageClass && allows(storageClass, labelsOfKey(segment));
    });
    const occupied = await topology.readOccupied(allowed.map((key) => splitPairKey(key).segment));
    return allowed.filter((key) => occupied.has(splitPairKey(key).segment));
  });
  return async (key) => (await readWanted(key)).includes(key);
}
