// `check` audits each driver that takes part in capacity tracking, and the placement gate.
import { groupBy } from '../../basics/multimap.ts';
import { compareNames } from '../../basics/units.ts';
import type { GateStatus } from '../gate.ts';
import { noSuch } from '../prose.ts';
import type { FailedReads } from '../reader.ts';
import { byName, type ClassInfo, driverOf, type ObjectInfo } from '../sources.ts';
import { classesWithObjects } from './class-objects.ts';
import { auditClasses } from './classes.ts';
import { auditDriver } from './driver.ts';
import type { AuditFacts, CheckFacts } from './facts.ts';
import { type AuditFinding, type AuditResults, findingsOf } from './findings.ts';
import { auditObjects } from './objects.ts';
import { auditSettings } from './settings.ts';

/** This is the JSON output. */
export interface Audit extends FailedReads {
  ok: boolean;
  drivers: string[];
  findings: AuditFinding[];
  gate: GateStatus;
  /** One sentence for each name on the command line that does not exist. */
  notFound: string[];
}

// Objects for the nodes that the cluster autoscaler simulates are made by hand, and match no real node.
const TEMPLATE_NODE = 'cluster-autoscaler.kubernetes.io/template-node';

export function check(facts: CheckFacts, onlyDriver: string | undefined): Audit {
  const { gate, misplacedSettings, missing, unchecked } = facts;
  const objectsByDriver = groupByDriver(facts);
  const classesByDriver = groupBy(facts.classes, ({ provisioner }) => provisioner);
  const drivers =
    onlyDriver === undefined ? driversToAudit(facts, [...objectsByDriver.keys()]) : [onlyDriver];
  const findings = drivers.flatMap((driver) =>
    findingsOf(
      driver,
      audit(driver, classesByDriver.get(driver) ?? [], objectsByDriver.get(driver) ?? [], facts),
    ),
  );
  if (onlyDriver === undefined) {
    // A setting is most likely to have no effect on a driver that does not track capacity.
    for (const [driver, classes] of classesByDriver) {
      if (!drivers.includes(driver))
        findings.push(
          ...findingsOf(driver, auditSettings(classesWithObjects(classes, [], facts.nodes), facts)),
        );
    }
    findings.push(...findingsOf(null, auditObjects(objectsByDriver.get('') ?? [], facts)));
  }
  findings.push(
    ...findingsOf(null, {
      'gate-not-answering': { subjects: [], details: gate.problems },
      'gate-report-only': gate.state === 'report-only',
      'misplaced-annotation': { subjects: [], details: misplacedSettings },
    }),
  );

  const known = new Set([...installedDrivers(facts), ...classesByDriver.keys(), ...objectsByDriver.keys()]);
  const notFound =
    onlyDriver === undefined || known.has(onlyDriver) ? [] : [noSuch('driver', onlyDriver, known)];
  const ok = findings.every(({ severity }) => severity !== 'problem');
  return { ok, drivers, findings, gate, notFound, missing, unchecked };
}

/** Returns a function that gives what `check` would find about one StorageClass and its driver. */
export function classAuditor(facts: AuditFacts): (storageClass: ClassInfo) => AuditResults {
  const objectsByDriver = groupByDriver(facts);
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
  storageClasses: readonly ClassInfo[],
  objects: readonly ObjectInfo[],
  facts: AuditFacts,
  driverHasObjects = objects.length > 0,
): AuditResults {
  const classes = classesWithObjects(storageClasses, objects, facts.nodes);
  return {
    ...auditDriver(driver, classes, driverHasObjects, facts),
    ...auditClasses(classes, facts),
    ...auditSettings(classes, facts),
    ...auditObjects(objects, facts),
  };
}

function groupByDriver({ classes, objects }: AuditFacts): ReadonlyMap<string, ObjectInfo[]> {
  const classesByName = byName(classes);
  return groupBy(
    objects.filter((object) => !isForTemplate(object)),
    (object) => driverOf(object, classesByName) ?? '',
  );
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
    ...facts.drivers.filter((driver) => driver.tracksCapacity).map(({ name }) => name),
  ];
  return [...new Set(takingPart.length > 0 ? takingPart : installedDrivers(facts))].sort(compareNames);
}

function installedDrivers({ drivers, registrations }: CheckFacts): string[] {
  return [...drivers.map(({ name }) => name), ...registrations.map(({ driver }) => driver)];
}
