// Checks what each StorageClass of a driver offers to kube-scheduler.
import { counted } from '../../basics/units.ts';
import { describeBreakdown, hasDeductions } from '../breakdown.ts';
import type { ObjectInfo } from '../sources.ts';
import { type ClassWithObjects, hasNoRoom } from './class-objects.ts';
import type { AuditFacts } from './facts.ts';
import { type AuditResults, describePair } from './findings.ts';

// From about this many objects on, kube-scheduler needs a noticeable part of a second for each pod.
const MANY_OBJECTS = 1000;

export function auditClasses(classes: readonly ClassWithObjects[], facts: AuditFacts): AuditResults {
  const { nodes, classesWithVolumes, breakdowns, failures } = facts;
  const namesOf = (some: readonly ClassWithObjects[]): string[] => some.map(({ name }) => name);
  const describeDeductions = ({ name, objects }: ClassWithObjects): string[] =>
    objects.flatMap((object) => {
      const breakdown = breakdowns.of(object);
      return hasDeductions(breakdown)
        ? `${describePair(name, object.segment)}: ${describeBreakdown(breakdown)}.`
        : [];
    });
  const whyFull = (storageClass: ClassWithObjects): keyof AuditResults => {
    if (failures.some((failure) => failure.storageClass === storageClass.name))
      return 'no-room-while-failing';
    if (describeDeductions(storageClass).length > 0) return 'no-room-after-deductions';
    return classesWithVolumes?.has(storageClass.name) === false ? 'no-room-and-no-volumes' : 'no-room';
  };
  const full = classes.filter((storageClass) => hasNoRoom(storageClass, nodes));
  const fullWith = (key: keyof AuditResults): ClassWithObjects[] =>
    full.filter((each) => whyFull(each) === key);
  const deducted = fullWith('no-room-after-deductions');
  const waiting = classes.filter(({ waitsForConsumer }) => waitsForConsumer);
  const large = waiting.filter(({ objects }) => objects.length >= MANY_OBJECTS);
  const unprovisioned = facts.provisioningFailures.filter(({ storageClass }) =>
    namesOf(classes).includes(storageClass),
  );

  return {
    'no-room': namesOf(fullWith('no-room')),
    'no-room-and-no-volumes': namesOf(fullWith('no-room-and-no-volumes')),
    'no-room-while-failing': namesOf(fullWith('no-room-while-failing')),
    'no-room-after-deductions': {
      subjects: namesOf(deducted),
      details: deducted.flatMap(describeDeductions),
    },
    'maximum-above-capacity': namesOf(waiting.filter(({ objects }) => objects.some(hasMaximumAboveCapacity))),
    'provisioning-fails': {
      subjects: unprovisioned.map(({ claim }) => claim),
      details: unprovisioned.map(({ claim, message }) => `${claim}: ${message}`),
    },
    'many-objects': {
      subjects: namesOf(large),
      details: large.map(({ name, objects }) => `${name} has ${counted(objects.length, 'object')}.`),
    },
  };
}

function hasMaximumAboveCapacity({ capacity, maximumVolumeSize }: ObjectInfo): boolean {
  return capacity !== undefined && maximumVolumeSize !== undefined && maximumVolumeSize > capacity;
}
