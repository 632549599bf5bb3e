// Reads what `status` says around its table: why rows are missing or full, and whether the numbers can be trusted.
import { groupBy } from '../../basics/multimap.ts';
import { Breakdowns, namesReservations } from '../breakdown.ts';
import { readClassesWithVolumes } from '../check/facts.ts';
import type { AuditFinding } from '../check/findings.ts';
import { readRegistrations, RelatedFindings } from '../check/related.ts';
import { describeMissingNamespace } from '../names.ts';
import { NodeIndex } from '../node-index.ts';
import { listed, noSuch } from '../prose.ts';
import { readStoppedPublishers, type StoppedPublisher } from '../publishers.ts';
import type { ClusterReader, FailedRead } from '../reader.ts';
import { byName, type CsiDriverInfo, driverOf, DRIVERS, isFull } from '../sources.ts';
import { provisioningFailuresOf, readProvisioningEvents, UNBOUND_CLAIMS } from '../unbound-claims.ts';
import { isOnNode, type PublishedState, select, type StatusOptions } from './selection.ts';

export interface Diagnosis {
  breakdowns: Breakdowns;
  stoppedPublishers: StoppedPublisher[];
  findings: AuditFinding[];
  /** One sentence for each name on the command line that does not exist. */
  notFound: string[];
  unchecked: FailedRead[];
}

export async function readDiagnosis(
  reader: ClusterReader,
  state: PublishedState,
  options: StatusOptions,
): Promise<Diagnosis> {
  const shown = select(state, options);
  const classesByName = byName(state.classes);
  const objectsByClass = groupBy(shown.objects, ({ className }) => className);
  const [drivers, events] = await Promise.all([
    reader.ifPossible.list(DRIVERS, 'whether capacity tracking is on'),
    readProvisioningEvents(reader),
  ]);
  const tracking = new Set(drivers?.filter(({ tracksCapacity }) => tracksCapacity).map(({ name }) => name));
  // With -n, the objects of the other namespaces were not read, so a StorageClass without objects proves nothing.
  const expected =
    options.namespace === undefined
      ? shown.classes.filter((each) => each.waitsForConsumer && tracking.has(each.provisioner))
      : [];
  const lacking = expected.filter(({ name }) => (objectsByClass.get(name) ?? []).every(isFull));
  const publishers = [
    ...expected.map(({ provisioner }) => provisioner),
    ...shown.objects.flatMap((object) => driverOf(object, classesByName) ?? []),
  ];

  const nodes = new NodeIndex(state.nodes);
  const needsClaims =
    events.length > 0 || (options.showsBreakdown === true && shown.objects.some(namesReservations));
  const [stopped, claims, registrations, classesWithVolumes, notFound] = await Promise.all([
    readStoppedPublishers(reader, publishers, state),
    needsClaims ? reader.ifPossible.list(UNBOUND_CLAIMS, 'which PVCs are waiting for a volume') : undefined,
    lacking.length > 0 ? readRegistrations(reader) : undefined,
    readClassesWithVolumes(reader.ifPossible, { nodes, classes: lacking, objects: state.objects }),
    shown.objects.length === 0 ? describeUnknownNames(reader, state, drivers, options) : [],
  ]);
  const breakdowns = new Breakdowns(classesByName, claims);
  const provisioningFailures = provisioningFailuresOf(events, claims);
  const related = new RelatedFindings(
    drivers && {
      ...state,
      nodes,
      drivers,
      registrations,
      classesWithVolumes,
      breakdowns,
      provisioningFailures,
      stoppedPublishers: stopped,
    },
  );
  const classNames = new Set([...objectsByClass.keys(), ...lacking.map(({ name }) => name)]);
  return {
    breakdowns,
    stoppedPublishers: stopped.filter((publisher) => isOnNode(publisher, options)),
    findings: related.toShow(classNames, new Set(lacking.map(({ name }) => name)), ['provisioning-fails']),
    notFound,
    unchecked: reader.failedReads.unchecked,
  };
}

async function describeUnknownNames(
  reader: ClusterReader,
  { classes, objects }: PublishedState,
  csiDrivers: readonly CsiDriverInfo[] | undefined,
  { namespace, driver, className }: StatusOptions,
): Promise<string[]> {
  const classNames = new Set([
    ...classes.map(({ name }) => name),
    ...objects.map((object) => object.className),
  ]);
  const drivers = new Set([
    ...classes.map(({ provisioner }) => provisioner),
    ...objects.flatMap(({ driverLabel }) => driverLabel ?? []),
    ...(csiDrivers ?? []).map(({ name }) => name),
  ]);
  const unknown = (kind: string, name: string | undefined, known: ReadonlySet<string>): string | undefined =>
    name === undefined || known.has(name)
      ? undefined
      : `${noSuch(kind, name, known)}${known.size > 0 ? ` The cluster has ${listed([...known])}.` : ''}`;
  const provisioner = classes.find(({ name }) => name === className)?.provisioner;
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
