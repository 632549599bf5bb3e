// Checks what each StorageClass of a driver offers to kube-scheduler.
import { groupBy } from '../../basics/multimap.ts';
import { counted } from '../../basics/units.ts';
import { claimKey, classNameOf } from '../../storage/claim.ts';
import { describeBreakdown, hasDeductions } from '../breakdown.ts';
import { describeStuckExpansion, stuckExpansionOf } from '../expansions.ts';
import { listed } from '../prose.ts';
import { describeReleased, isRetained } from '../released.ts';
import type { ClusterSnapshot } from '../snapshot.ts';
import { type ClassInfo, isFull, type ObjectInfo } from '../sources.ts';
import type { ProvisioningFailure } from '../unbound-claims.ts';
import type { AuditFacts } from './audit-facts.ts';
import { type AuditResults, describePair, type Evidence, type FindingKey } from './findings.ts';

// From about this many objects on, kube-scheduler needs a noticeable part of a second for each pod.
const MANY_OBJECTS = 1000;

export function auditClasses(classes: readonly ClassInfo[], facts: AuditFacts): AuditResults {
  const { cluster, breakdowns, failures, provisioningFailures = [], growingClaims = [] } = facts;
  const describeEach = (name: string, describe: (object: ObjectInfo) => string | false): string[] =>
    cluster.objectsOf(name).flatMap((object) => {
      const words = describe(object);
      return words ? `${describePair(name, object.segment)}: ${words}.` : [];
    });
  const whyFull = (name: string): [FindingKey, details: string[]] => {
    if (failures.some(({ storageClass }) => storageClass === name)) return ['no-room/while-failing', []];
    const released = describeEach(name, (object) => {
      const volumes = cluster.releasedIn(object);
      return volumes.length > 0 && `room is taken by ${describeReleased(volumes)}`;
    });
    const deductions = describeEach(name, (object) => {
      const breakdown = breakdowns.of(object);
      return hasDeductions(breakdown) && describeBreakdown(breakdown);
    });
    if (deductions.length > 0 && cluster.classes.get(name)?.settings.headroom)
      return ['no-room/after-headroom', [...released, ...deductions]];
    const isAnyRetained = [...cluster.releasedOf(name).values()].flat().some(isRetained);
    if (released.length > 0)
      return [isAnyRetained ? 'no-room/released' : 'no-room/deleting', [...released, ...deductions]];
    if (cluster.objectsOf(name).some(({ size }) => size !== undefined))
      return ['no-room/declared', deductions];
    const isUnused = cluster.lists.volumes && deductions.length + cluster.volumesSharing(name).length === 0;
    return [isUnused ? 'no-room/no-volumes' : 'no-room', deductions];
  };
  const full: Partial<Record<FindingKey, Evidence>> = {};
  for (const { name } of classes.filter((each) => hasNoRoom(each, cluster))) {
    const [key, details] = whyFull(name);
    const before = full[key] ?? { subjects: [], details: [] };
    full[key] = { subjects: [...before.subjects, name], details: [...before.details, ...details] };
  }

  const waiting = classes.filter(({ waitsForConsumer }) => waitsForConsumer);
  const large = waiting
    .filter((each) => cluster.isTracked(each) && cluster.objectsOf(each.name).length >= MANY_OBJECTS)
    .map(({ name }) => name);
  const failing = provisioningFailures.filter(({ className }) =>
    classes.some(({ name }) => name === className),
  );
  const stuck = growingClaims.flatMap((claim) => {
    const expansion =
      classes.some(({ name }) => name === classNameOf(claim)) && stuckExpansionOf(claim, cluster);
    return expansion
      ? { key: claimKey(claim.metadata), detail: describeStuckExpansion(claim, expansion) }
      : [];
  });
  return {
    ...full,
    'expansion-short': { subjects: stuck.map(({ key }) => key), details: stuck.map(({ detail }) => detail) },
    'maximum-above-capacity': waiting
      .map(({ name }) => name)
      .filter((name) => cluster.objectsOf(name).some(hasMaximumAboveCapacity)),
    'no-pool': findUnpooled(waiting, cluster),
    'provisioning-fails': evidenceOf(failing.filter(({ arrival }) => arrival !== 'selector')),
    'provisioning-fails/selector': evidenceOf(failing.filter(({ arrival }) => arrival === 'selector')),
    'many-objects': {
      subjects: large,
      details: large.map((name) => `${name} has ${counted(cluster.objectsOf(name).length, 'object')}.`),
    },
  };
}

/** Whether the StorageClass has objects for the nodes that it allows, and all of those objects are full. */
export function hasNoRoom({ name, allowedTopologies }: ClassInfo, cluster: ClusterSnapshot): boolean {
  const [objects, allowed] = [cluster.objectsOf(name), cluster.nodes.allowedBy(allowedTopologies)];
  const isUsable = ({ selector }: ObjectInfo): boolean =>
    cluster.nodes.matching(selector).some((node) => allowed.has(node));
  return !objects.some((object) => !isFull(object) && isUsable(object)) && objects.some(isUsable);
}

/** A driver gets the same GetCapacity call for such StorageClasses, so it reports the same room for each. */
function findUnpooled(classes: readonly ClassInfo[], cluster: ClusterSnapshot): Evidence {
  const published = classes.filter(({ name }) => cluster.objectsOf(name).length > 0);
  const shareNodes = (a: ClassInfo, b: ClassInfo): boolean => {
    const allowed = cluster.nodes.allowedBy(b.allowedTopologies);
    return [...cluster.nodes.allowedBy(a.allowedTopologies)].some((node) => allowed.has(node));
  };
  const areUnpooled = (a: ClassInfo, b: ClassInfo): boolean =>
    a !== b && !(a.settings.pool && b.settings.pool) && shareNodes(a, b);
  const groups = Array.from(groupBy(published, ({ backend }) => backend).values(), (alike) =>
    alike.filter((a) => alike.some((b) => areUnpooled(a, b))).map(({ name }) => name),
  ).filter(({ length }) => length > 0);
  return {
    subjects: groups.flat(),
    details: groups.length > 1 ? groups.map((names) => `${listed(names)} are alike.`) : [],
  };
}

function evidenceOf(failures: readonly ProvisioningFailure[]): Evidence {
  return {
    subjects: failures.map(({ key }) => key),
    details: failures.map(({ key, message }) => `${key}: ${message}`),
  };
}

function hasMaximumAboveCapacity({ capacity, maximumVolumeSize }: ObjectInfo): boolean {
  return capacity !== undefined && maximumVolumeSize !== undefined && maximumVolumeSize > capacity;
}
