// `check`: an audit of each driver that takes part in capacity tracking.
import { groupBy } from '../../basics/multimap.ts';
import type { ForbiddenRead } from '../reader.ts';
import { byName, driverOf, type ObjectInfo } from '../sources.ts';
import { compareNames } from '../../basics/units.ts';
import { auditClasses } from './classes.ts';
import { auditDriver } from './driver.ts';
import type { CheckFacts } from './facts.ts';
import { type AuditFinding, findingsOf } from './findings.ts';
import { auditObjects } from './objects.ts';
import { classesWithObjects } from './class-objects.ts';

/** This is the JSON output. */
export interface Audit {
  ok: boolean;
  drivers: string[];
  findings: AuditFinding[];
  missing: ForbiddenRead[];
}

// Objects for the nodes that the cluster autoscaler simulates are made by hand, and match no real node.
const TEMPLATE_NODE = 'cluster-autoscaler.kubernetes.io/template-node';

export function check(facts: CheckFacts, onlyDriver: string | undefined): Audit {
  const classesByName = byName(facts.classes);
  const objectsByDriver = groupBy(
    facts.objects.filter((object) => !isForTemplate(object)),
    (object) => driverOf(object, classesByName) ?? '',
  );

  const drivers =
    onlyDriver === undefined ? driversToAudit(facts, [...objectsByDriver.keys()]) : [onlyDriver];
  const findings = drivers.flatMap((driver) => {
    const objects = objectsByDriver.get(driver) ?? [];
    const ofDriver = facts.classes.filter(({ provisioner }) => provisioner === driver);
    const classes = classesWithObjects(ofDriver, objects, facts.nodes);
    return findingsOf(driver, {
      ...auditDriver(driver, classes, objects, facts),
      ...auditClasses(classes, facts),
      ...auditObjects(objects, facts),
    });
  });
  if (onlyDriver === undefined)
    findings.push(...findingsOf(null, auditObjects(objectsByDriver.get('') ?? [], facts)));
  const ok = findings.every(({ severity }) => severity !== 'problem');
  return { ok, drivers, findings, missing: facts.missing };
}

function isForTemplate({ selector = [] }: ObjectInfo): boolean {
  return selector.some(
    ({ key, operator }) => key === TEMPLATE_NODE && (operator === 'In' || operator === 'Exists'),
  );
}

// Most clusters also have drivers that never meant to track capacity. They are audited only if none does.
function driversToAudit({ drivers, registrations, failures }: CheckFacts, publishers: string[]): string[] {
  const takingPart = [
    ...publishers.filter((name) => name !== ''),
    ...failures.map(({ driver }) => driver),
    ...drivers.filter((driver) => driver.tracksCapacity).map(({ name }) => name),
  ];
  const installed = [...drivers.map(({ name }) => name), ...registrations.map(({ driver }) => driver)];
  return [...new Set(takingPart.length > 0 ? takingPart : installed)].sort(compareNames);
}
