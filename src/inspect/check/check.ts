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
import { type AuditFinding, type AuditResults, findingsOf } from './findings.ts';
import { auditSettings } from './idle-settings.ts';
import { auditObjects } from './objects.ts';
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
  const drivers =
    onlyDriver === undefined ? driversToAudit(facts, [...objectsByDriver.keys()]) : [onlyDriver];
  const findings = drivers.flatMap((driver) => {
    const [classes = [], objects = []] = [classesByDriver.get(driver), objectsByDriver.get(driver)];
    return findingsOf(
      driver,
      known.has(driver) ? audit(driver, classes, objects, facts) : { 'no-csidriver/mistyped': true },
    );
  });
  if (onlyDriver === undefined) {
    // A setting is most likely to have no effect on a driver that does not track capacity.
    for (const [driver, classes] of classesByDriver) {
      if (!drivers.includes(driver)) findings.push(...findingsOf(driver, auditSettings(classes, cluster)));
    }
    findings.push(...findingsOf(null, auditObjects(objectsByDriver.get('') ?? [], cluster)));
  }
  findings.push(
    ...findingsOf(null, {
      'gate-not-answering': { subjects: [], details: gate.problems },
      'gate-report-only': gate.state === 'report-only',
      'extender-not-called': gate.state !== 'not-answering' && extender?.bypassedBy,
      'misplaced-annotation': { subjects: [], details: misplacedSettings },
      ...auditNodeSizes(nodeSizes, cluster),
    }),
  );

  const notFound =
    onlyDriver === undefined || known.has(onlyDriver) ? [] : [noSuch('driver', onlyDriver, known)];
  const ok = findings.every(({ severity }) => severity !== 'problem');
  return { ok, drivers, findings, gate, extender, notFound, missing, unchecked };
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
