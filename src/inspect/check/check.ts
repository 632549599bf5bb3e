// `check` audits each driver that takes part in capacity tracking, and the placement gate.
import { groupBy } from '../../basics/multimap.ts';
import { compareNames } from '../../basics/units.ts';
import type { GateStatus } from '../gate-status.ts';
import { noSuch } from '../prose.ts';
import type { FailedReads } from '../reader.ts';
import type { ClusterSnapshot } from '../snapshot.ts';
import type { ClassInfo, ObjectInfo } from '../sources.ts';
import type { AuditFacts, CheckFacts } from './audit-facts.ts';
import { auditClasses } from './classes.ts';
import { auditDriver, auditPublisher } from './driver.ts';
import type { ExtenderUse } from './extender.ts';
import { type AuditFinding, type AuditResults, evidenceAbout, findingsOf } from './findings.ts';
import { auditSettings } from './idle-settings.ts';
import { auditObjects } from './objects.ts';
import {
  auditWorkloads,
  driverOfWorkload,
  type PublisherWorkload,
  withUnreadyPods,
} from './publisher-workloads.ts';
import { auditNodeSizes, auditSizes, isSizedProvisioner } from './sizes.ts';

/** This is the JSON output. */
export interface Audit extends FailedReads {
  ok: boolean;
  drivers: string[];
  findings: AuditFinding[];
  gate: GateStatus;
  /** It is null if no gate is known to be installed. */
  extender: ExtenderUse | null;
  /** One sentence for each name on the command line that does not exist. */
  notFound: string[];
}

// Objects for the nodes that the cluster autoscaler simulates are made by hand, and match no real node.
const TEMPLATE_NODE = 'cluster-autoscaler.kubernetes.io/template-node';

export function check(facts: CheckFacts, onlyDriver: string | undefined): Audit {
  const { cluster, gate, extender, misplacedSettings, nodeSizes, missing, unchecked } = facts;
  const objectsByDriver = groupByDriver(cluster);
  const classesByDriver = groupBy(cluster.classes.values(), ({ provisioner }) => provisioner);
  const known = new Set([...installedDrivers(facts), ...classesByDriver.keys(), ...objectsByDriver.keys()]);
  const takingPart = driversToAudit(facts, [...objectsByDriver.keys()]);
  const drivers = onlyDriver === undefined ? takingPart : [onlyDriver];
  const candidates = new Map(
    [...takingPart, ...drivers].map((name) => [name, objectsByDriver.get(name) ?? []]),
  );
  const workloadsByDriver = groupBy(
    facts.workloads ?? [],
    (each) => driverOfWorkload(each, candidates, (name) => isSizedProvisioner(name, cluster)) ?? '',
  );
  const findings = drivers.flatMap((driver) => {
    if (!known.has(driver)) return findingsOf(driver, { 'no-csidriver/mistyped': true });
    const [classes = [], objects = []] = [classesByDriver.get(driver), objectsByDriver.get(driver)];
    return findAbout({ driver, classes, objects, workloads: workloadsByDriver.get(driver) ?? [] }, facts);
  });
  if (onlyDriver === undefined) {
    // A setting is most likely to have no effect on a driver that does not track capacity.
    for (const [driver, classes] of classesByDriver) {
      if (!drivers.includes(driver)) findings.push(...findingsOf(driver, auditSettings(classes, cluster)));
    }
    const workloads = [...workloadsByDriver].flatMap(([driver, all]) =>
      drivers.includes(driver) ? [] : all,
    );
    const results = {
      ...auditObjects(objectsByDriver.get('') ?? [], cluster),
      ...auditWorkloads(workloads, []),
    };
    findings.push(...withUnreadyPods(null, findingsOf(null, results), workloads));
  }
  findings.push(
    ...findingsOf(null, {
      'gate-not-answering': { subjects: [], details: gate.problems },
      'gate-report-only': gate.state === 'report-only',
      'scheduler-not-running': { subjects: [], details: facts.schedulerProblems },
      [extender?.lastCalledAt ? 'extender-not-called' : 'extender-not-called/never']:
        gate.state !== 'not-answering' && extender?.bypassedBy,
      'misplaced-annotation': { subjects: [], details: misplacedSettings },
      ...auditNodeSizes(nodeSizes, cluster),
    }),
  );

  const notFound =
    onlyDriver === undefined || known.has(onlyDriver) ? [] : [noSuch('driver', onlyDriver, known)];
  const ok = findings.every(({ severity }) => severity !== 'problem');
  return { ok, drivers, findings, gate, extender, notFound, missing, unchecked };
}

interface DriverParts {
  driver: string;
  classes: readonly ClassInfo[];
  objects: readonly ObjectInfo[];
  workloads: readonly PublisherWorkload[];
}

function findAbout(parts: DriverParts, facts: CheckFacts): AuditFinding[] {
  const { driver, classes, objects, workloads } = parts;
  if (isRemoved(parts, facts))
    return findingsOf(driver, { 'left-over': objects.map(({ namespace, name }) => `${namespace}/${name}`) });
  const lost = facts.lostVolumes.filter(({ className }) => classes.some(({ name }) => name === className));
  const findings = findingsOf(driver, {
    ...audit(driver, classes, objects, facts),
    ...auditWorkloads(workloads, objects),
    'volumes-without-node': evidenceAbout(lost, ({ sentence }) => [sentence]),
  });
  return withUnreadyPods(driver, findings, workloads);
}

/** Whether only the objects of a driver or of its publisher remain. Advice on how to set it up would then mislead. */
function isRemoved({ driver, classes, objects, workloads }: DriverParts, facts: CheckFacts): boolean {
  const isInUse = classes.some((each) => facts.cluster.needsObjects(each));
  if (objects.length === 0 || isInUse || !facts.workloads || workloads.length > 0) return false;
  const hasStopped = facts.stoppedPublishers.some((each) => each.driver === driver && each.node === null);
  return hasStopped || (classes.length === 0 && !installedDrivers(facts).includes(driver));
}

/** Returns a function that gives what `check` would find about one StorageClass and its driver. */
export function classAuditor(facts: AuditFacts): (storageClass: ClassInfo) => AuditResults {
  const objectsByDriver = groupByDriver(facts.cluster);
  const objectsByClass = groupBy([...objectsByDriver.values()].flat(), ({ className }) => className);
  return (storageClass) => {
    const { name, provisioner } = storageClass;
    return audit(
      provisioner,
      [storageClass],
      objectsByClass.get(name) ?? [],
      facts,
      objectsByDriver.has(provisioner),
    );
  };
}

function audit(
  driver: string,
  classes: readonly ClassInfo[],
  objects: readonly ObjectInfo[],
  facts: AuditFacts,
  driverHasObjects = objects.length > 0,
): AuditResults {
  return {
    ...(isSizedProvisioner(driver, facts.cluster)
      ? auditSizes(classes, facts)
      : auditDriver(driver, classes, driverHasObjects, facts)),
    ...auditPublisher(driver, facts),
    ...auditClasses(classes, facts),
    ...auditSettings(classes, facts.cluster),
    ...auditObjects(objects, facts.cluster),
  };
}

function groupByDriver(cluster: ClusterSnapshot): ReadonlyMap<string, ObjectInfo[]> {
  const objects = cluster.lists.objects?.filter((object) => !isForTemplate(object));
  return groupBy(objects ?? [], (object) => cluster.driverOf(object) ?? '');
}

function isForTemplate({ selector = [] }: ObjectInfo): boolean {
  return selector.some(
    ({ key, operator }) => key === TEMPLATE_NODE && (operator === 'In' || operator === 'Exists'),
  );
}

// Most clusters also have drivers that were never meant to track capacity. They are audited only if no driver does.
function driversToAudit(facts: CheckFacts, publishers: string[]): string[] {
  const takingPart = [
    ...publishers.filter((name) => name !== ''),
    ...facts.failures.map(({ driver }) => driver),
    ...facts.cluster.driversInUse,
  ];
  const classes = [...facts.cluster.classes.values()];
  const isAnySized = classes.some(({ settings }) => settings.declared);
  const sized = classes
    .map(({ provisioner }) => provisioner)
    .filter((name) => isSizedProvisioner(name, facts.cluster));
  const others = takingPart.length > 0 || isAnySized ? takingPart : installedDrivers(facts);
  return [...new Set([...others, ...sized])].sort(compareNames);
}

function installedDrivers({ cluster, registrations }: CheckFacts): string[] {
  return [...cluster.drivers.keys(), ...registrations.map(({ driver }) => driver)];
}
