// Audits what each class of a driver offers.
import type { ObjectInfo } from '../sources.ts';
import type { CheckFacts } from './facts.ts';
import type { AuditResults } from './findings.ts';
import { hasNoRoom, type ClassWithObjects } from './class-objects.ts';

export function auditClasses(
  classes: readonly ClassWithObjects[],
  { nodes, classesWithVolumes }: CheckFacts,
): AuditResults {
  const full = classes.filter((offer) => hasNoRoom(offer, nodes)).map(({ name }) => name);
  const isUnused = (name: string): boolean => classesWithVolumes?.has(name) === false;
  const misannotated = classes.filter(({ settings }) => settings.problems.length > 0);
  return {
    'no-room': full.filter((name) => !isUnused(name)),
    'no-room-and-no-volumes': full.filter(isUnused),
    'maximum-above-capacity': classes
      .filter(({ waitsForConsumer, objects }) => waitsForConsumer && objects.some(overstates))
      .map(({ name }) => name),
    'invalid-annotation': {
      subjects: misannotated.map(({ name }) => name),
      details: misannotated.flatMap(({ name, settings }) =>
        settings.problems.map((why) => `${name}: ${why}`),
      ),
    },
  };
}

function overstates({ capacity, maximumVolumeSize }: ObjectInfo): boolean {
  return capacity !== undefined && maximumVolumeSize !== undefined && maximumVolumeSize > capacity;
}
