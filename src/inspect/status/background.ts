// Reads what `status` says around its table: why rows are missing or full, and whether the numbers can be trusted.
import { groupBy } from '../../basics/multimap.ts';
import type { VolumeObject } from '../../kube/resources.ts';
import { Breakdowns, namesReservations } from '../breakdown.ts';
import { hasNoRoom } from '../check/classes.ts';
import { Diagnosis } from '../check/diagnosis.ts';
import type { AuditFinding } from '../check/findings.ts';
import { readGate } from '../gate-status.ts';
import { describeMissingNamespace } from '../names.ts';
import { listed, noSuch } from '../prose.ts';
import { publishersOf, readStoppedPublishers, type StoppedPublisher } from '../publishers.ts';
import type { ClusterReader, FailedRead } from '../reader.ts';
import { readReleased } from '../released.ts';
import type { ClusterSnapshot } from '../snapshot.ts';
import { DRIVERS, isFull, readRegistrations } from '../sources.ts';
import { provisioningFailuresOf, readProvisioningEvents, UNBOUND_CLAIMS } from '../unbound-claims.ts';
import { isOnNode, type PublishedState, select, type StatusOptions } from './selection.ts';

export interface StatusBackground {
  breakdowns: Breakdowns;
  volumes: VolumeObject[] | undefined;
  stoppedPublishers: StoppedPublisher[];
  findings: AuditFinding[];
  /** One sentence for each name on the command line that does not exist. */
  notFound: string[];
  unchecked: FailedRead[];
}

export async function readBackground(
  reader: ClusterReader,
  state: PublishedState,
  options: StatusOptions,
): Promise<StatusBackground> {
  const { namespace, showsBreakdown = false } = options;
  const shown = select(state, options);
  const objectsByClass = groupBy(shown.objects, ({ className }) => className);
  const [drivers, events] = await Promise.all([
    reader.ifPossible.list(DRIVERS, 'whether capacity tracking is on'),
    readProvisioningEvents(reader),
  ]);
  const cluster = state.cluster.with({ drivers });
  // With -n, the objects of the other namespaces were not read, so a StorageClass without objects proves nothing.
  const expected = shown.classes.filter((each) => namespace === undefined && cluster.needsObjects(each));
  const lacking = expected.filter(({ name }) => (objectsByClass.get(name) ?? []).every(isFull));
  const lackingNames = new Set(lacking.map(({ name }) => name));
  const classNames = new Set([...objectsByClass.keys(), ...lackingNames]);

  const needsClaims = events.length > 0 || (showsBreakdown && shown.objects.some(namesReservations));
  const needsVolumes = showsBreakdown || lacking.some((each) => hasNoRoom(each, cluster));
  const [stoppedPublishers, claims, registrations, volumes, gate, notFound] = await Promise.all([
    readStoppedPublishers(reader, cluster, publishersOf(classNames, cluster)),
    needsClaims ? reader.ifPossible.list(UNBOUND_CLAIMS, 'which PVCs are waiting for a volume') : undefined,
    lacking.length > 0 ? readRegistrations(reader) : undefined,
    needsVolumes ? readReleased(reader.ifPossible, 'which PVs take the room') : undefined,
    shown.classes.some((each) => cluster.reliesOnGate(each)) ? readGate(reader) : undefined,
    shown.objects.length === 0 ? describeUnknownNames(reader, cluster, options) : [],
  ]);
  const breakdowns = new Breakdowns(cluster.classes, claims);
  const diagnosis = new Diagnosis({
    cluster: cluster.with({ volumes }),
    failures: state.failures,
    stoppedPublishers,
    breakdowns,
    registrations,
    provisioningFailures: provisioningFailuresOf(events, claims),
    gate: gate?.status,
  });
  return {
    breakdowns,
    volumes,
    stoppedPublishers: stoppedPublishers.filter((publisher) => isOnNode(publisher, options)),
    findings: diagnosis.toShow(classNames, lackingNames, [
      'provisioning-fails',
      'provisioning-fails/selector',
    ]),
    notFound,
    unchecked: reader.failedReads.unchecked,
  };
}

async function describeUnknownNames(
  reader: ClusterReader,
  cluster: ClusterSnapshot,
  { namespace, driver, className }: StatusOptions,
): Promise<string[]> {
  const { classes = [], objects = [] } = cluster.lists;
  const classNames = new Set([...cluster.classes.keys(), ...objects.map((object) => object.className)]);
  const drivers = new Set([
    ...classes.map(({ provisioner }) => provisioner),
    ...objects.flatMap((object) => cluster.driverOf(object) ?? []),
    ...cluster.drivers.keys(),
  ]);
  const unknown = (kind: string, name: string | undefined, known: ReadonlySet<string>): string | undefined =>
    name === undefined || known.has(name)
      ? undefined
      : `${noSuch(kind, name, known)}${known.size > 0 ? ` The cluster has ${listed([...known])}.` : ''}`;
  const provisioner = cluster.classes.get(className ?? '')?.provisioner;
  const isOfAnother =
    provisioner !== undefined && driver !== undefined && drivers.has(driver) && provisioner !== driver;
  return [
    unknown('StorageClass', className, classNames),
    unknown('driver', driver, drivers),
    isOfAnother
      ? `The StorageClass ${className ?? ''} belongs to the driver ${provisioner}, not to ${driver}.`
      : undefined,
    namespace === undefined ? undefined : await describeMissingNamespace(reader, namespace),
  ].filter((sentence) => sentence !== undefined);
}
