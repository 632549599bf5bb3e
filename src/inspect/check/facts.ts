// Reads what `check` audits.
import { classNameOf } from '../../storage/claim.ts';
import type { WatchSpec } from '../../kube/informer/watcher.ts';
import { type Stored, VOLUMES } from '../../kube/resources.ts';
import { Breakdowns } from '../breakdown.ts';
import type { Caveats } from '../caveats.ts';
import { failuresOf, readFailureEvents } from '../failures.ts';
import type { GateStatus } from '../gate.ts';
import { NodeIndex } from '../node-index.ts';
import { readStoppedPublishers } from '../publishers.ts';
import type { ClusterReader, FailedReads, OptionalReader } from '../reader.ts';
import { describeMisplacedSettings } from '../settings.ts';
import * as sources from '../sources.ts';
import {
  type ProvisioningFailure,
  provisioningFailuresOf,
  readProvisioningEvents,
  UNBOUND_CLAIMS,
} from '../unbound-claims.ts';
import { classesWithObjects, hasNoRoom } from './class-objects.ts';
import { readProbedGate } from './gate.ts';

/** What the audit of a driver needs. `status` and `explain` gather it too, to say what `check` would say. */
export interface AuditFacts extends Omit<Caveats, keyof FailedReads> {
  nodes: NodeIndex;
  classes: readonly sources.ClassInfo[];
  drivers: readonly sources.CsiDriverInfo[];
  objects: readonly sources.ObjectInfo[];
  registrations: readonly sources.DriverRegistration[];
  /** It is undefined if the PVs were not read. */
  classesWithVolumes: ReadonlySet<string> | undefined;
  breakdowns: Breakdowns;
  provisioningFailures: readonly ProvisioningFailure[];
}

export interface CheckFacts extends AuditFacts, FailedReads {
  gate: GateStatus;
  /** One sentence for each setting on an object that is not a StorageClass. */
  misplacedSettings: string[];
}

export async function readCheckFacts(reader: ClusterReader): Promise<CheckFacts> {
  const misplacedSettings: string[] = [];
  const searched = <T extends Stored, Item>(kind: string, spec: WatchSpec<T, Item>): WatchSpec<T, Item> => ({
    ...spec,
    project(object) {
      misplacedSettings.push(...describeMisplacedSettings(kind, object.metadata));
      return spec.project(object);
    },
  });
  const [nodes, classes, drivers, objects, registrations, events, claims, provisioningEvents, gate] =
    await Promise.all([
      reader.list(searched('Node', sources.NODES)).then((all) => new NodeIndex(all)),
      reader.list(sources.CLASSES),
      reader.list(searched('CSIDriver', sources.DRIVERS)),
      reader.list(searched('CSIStorageCapacity', sources.OBJECTS)),
      reader.list(searched('CSINode', sources.REGISTRATIONS)),
      readFailureEvents(reader),
      reader.ifPossible.list(searched('PVC', UNBOUND_CLAIMS), 'which PVCs are waiting for a volume'),
      readProvisioningEvents(reader),
      readProbedGate(reader),
    ]);
  const publishers = [
    ...drivers.filter(({ tracksCapacity }) => tracksCapacity).map(({ name }) => name),
    ...objects.flatMap(({ driverLabel }) => driverLabel ?? []),
  ];
  const [classesWithVolumes, stoppedPublishers] = await Promise.all([
    readClassesWithVolumes(reader.ifPermitted, { nodes, classes, objects }),
    readStoppedPublishers(reader, publishers, { nodes: nodes.all, classes, objects }),
  ]);
  return {
    nodes,
    classes,
    drivers,
    objects,
    registrations: registrations.flat(),
    classesWithVolumes,
    breakdowns: new Breakdowns(sources.byName(classes), claims),
    provisioningFailures: provisioningFailuresOf(provisioningEvents, claims),
    failures: failuresOf(events, classes),
    stoppedPublishers,
    gate,
    misplacedSettings: misplacedSettings.sort(),
    ...reader.failedReads,
  };
}

/** There can be a PV for every pod, so the PVs are read only if some StorageClass has no room. */
export async function readClassesWithVolumes(
  reader: OptionalReader,
  { nodes, classes, objects }: Pick<AuditFacts, 'nodes' | 'classes' | 'objects'>,
): Promise<ReadonlySet<string> | undefined> {
  if (!classesWithObjects(classes, objects, nodes).some((each) => hasNoRoom(each, nodes))) return undefined;
  const names = await reader.list(
    { resource: VOLUMES, project: classNameOf },
    'whether a StorageClass without room has any PVs',
  );
  return names && new Set(names);
}
