// Reads what `check` audits.
import type { WatchSpec } from '../../kube/informer/watcher.ts';
import type { ClaimObject, Stored } from '../../kube/resources.ts';
import { type NodeSizes, nodeSizesOf } from '../../storage/sizes.ts';
import { describeMisplacedSettings } from '../annotation-names.ts';
import { Breakdowns } from '../breakdown.ts';
import { isGrowing } from '../expansions.ts';
import { failuresOf, readFailureEvents } from '../failures.ts';
import { readGate } from '../gate-status.ts';
import { readStoppedPublishers } from '../publishers.ts';
import type { ClusterReader } from '../reader.ts';
import { readReleased } from '../released.ts';
import { ClusterSnapshot } from '../snapshot.ts';
import * as sources from '../sources.ts';
import {
  provisioningFailuresOf,
  readProvisioningEvents,
  UNBOUND_CLAIMS,
  type UnboundClaim,
} from '../unbound-claims.ts';
import type { CheckFacts } from './audit-facts.ts';
import { readIgnoredByAutoscaler } from './autoscaler.ts';
import { hasNoRoom } from './classes.ts';
import { readSchedulers } from './extender.ts';
import { probeGate } from './gate-probe.ts';
import { readLostVolumes } from './lost-volumes.ts';
import { readPublisherWorkloads } from './publisher-workloads.ts';

export async function readCheckFacts(reader: ClusterReader): Promise<CheckFacts> {
  const misplacedSettings: string[] = [];
  const nodeSizes = new Map<string, NodeSizes>();
  const growingClaims: ClaimObject[] = [];
  const project = (claim: ClaimObject): UnboundClaim | undefined => {
    if (isGrowing(claim)) growingClaims.push(claim);
    return UNBOUND_CLAIMS.project(claim);
  };
  const searched = <T extends Stored, Item>(kind: string, spec: WatchSpec<T, Item>): WatchSpec<T, Item> => ({
    ...spec,
    project(object) {
      misplacedSettings.push(...describeMisplacedSettings(kind, object.metadata));
      const sizes = kind === 'Node' && nodeSizesOf(object.metadata.annotations);
      if (sizes) nodeSizes.set(object.metadata.name, sizes);
      return spec.project(object);
    },
  });
  const installedGate = readGate(reader);
  const [
    nodes,
    classes,
    drivers,
    objects,
    registrations,
    events,
    claims,
    provisioningEvents,
    [gate, schedulers],
    workloads,
  ] = await Promise.all([
    reader.list(searched('Node', sources.NODES)),
    reader.list(sources.CLASSES),
    reader.list(searched('CSIDriver', sources.DRIVERS)),
    reader.list(searched('CSIStorageCapacity', sources.OBJECTS)),
    reader.list(searched('CSINode', sources.REGISTRATIONS)),
    readFailureEvents(reader),
    reader.ifPossible.list(
      searched('PVC', { ...UNBOUND_CLAIMS, project }),
      'which PVCs are waiting for a volume',
    ),
    readProvisioningEvents(reader),
    installedGate.then((found) => Promise.all([probeGate(reader, found), readSchedulers(reader, found)])),
    readPublisherWorkloads(reader),
  ]);
  const cluster = new ClusterSnapshot({ nodes, classes, drivers, objects });
  const [ignoredByAutoscaler, lostVolumes, volumes, stoppedPublishers] = await Promise.all([
    readIgnoredByAutoscaler(reader, cluster, await installedGate),
    readLostVolumes(reader, cluster.nodes),
    classes.some((each) => hasNoRoom(each, cluster))
      ? readReleased(reader.ifPermitted, 'whether a StorageClass without room has any PVs', growingClaims)
      : growingClaims.length > 0
        ? readReleased(reader.ifPossible, 'whether the expansions of PVCs have room', growingClaims)
        : undefined,
    readStoppedPublishers(reader, cluster, [
      ...cluster.driversInUse,
      ...objects.flatMap((object) => (object.driverLabel && cluster.driverOf(object)) ?? []),
    ]),
  ]);
  return {
    cluster: cluster.with({ volumes }),
    registrations: registrations.flat(),
    breakdowns: new Breakdowns(cluster.classes, claims),
    provisioningFailures: provisioningFailuresOf(provisioningEvents, claims),
    growingClaims,
    failures: failuresOf(events, classes),
    stoppedPublishers,
    gate,
    ...schedulers,
    workloads,
    lostVolumes,
    ignoredByAutoscaler,
    misplacedSettings: misplacedSettings.sort(),
    nodeSizes,
    ...reader.failedReads,
  };
}
