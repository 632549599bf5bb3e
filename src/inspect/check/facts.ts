// Reads what `check` audits.
import { classNameOf } from '../../capacity/view/volumes.ts';
import { VOLUMES } from '../../kube/resources.ts';
import type { Caveats } from '../caveats.ts';
import { failuresOf, readFailureEvents } from '../failures.ts';
import { NodeIndex } from '../node-index.ts';
import type { ClusterReader } from '../reader.ts';
import * as sources from '../sources.ts';
import { hasNoRoom, classesWithObjects } from './class-objects.ts';

export interface CheckFacts extends Caveats {
  nodes: NodeIndex;
  classes: sources.ClassInfo[];
  drivers: sources.CsiDriverInfo[];
  objects: sources.ObjectInfo[];
  registrations: sources.Registration[];
  /** Undefined unless the volumes were read. */
  classesWithVolumes: ReadonlySet<string> | undefined;
}

export async function readCheckFacts(reader: ClusterReader): Promise<CheckFacts> {
  const [nodes, classes, drivers, objects, registrations, events] = await Promise.all([
    reader.list(sources.NODES).then((all) => new NodeIndex(all)),
    reader.list(sources.CLASSES),
    reader.list(sources.DRIVERS),
    reader.list(sources.OBJECTS),
    reader.list(sources.REGISTRATIONS),
    readFailureEvents(reader),
  ]);
  // There can be a volume for every pod, so they are read only if a finding turns on them.
  const volumeClasses = !classesWithObjects(classes, objects, nodes).some((offer) => hasNoRoom(offer, nodes))
    ? undefined
    : await reader.listIfPermitted(
        { resource: VOLUMES, project: classNameOf },
        'whether a class without room has any volumes',
      );
  return {
    nodes,
    classes,
    drivers,
    objects,
    registrations: registrations.flat(),
    classesWithVolumes: volumeClasses && new Set(volumeClasses),
    failures: failuresOf(events, classes),
    missing: reader.missing,
  };
}
