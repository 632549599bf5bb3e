// Finds the settings on a StorageClass that have no effect.
import { HEADROOM, POOL } from '../../storage/annotations.ts';
import { GATE_SWITCH } from '../../storage/gate-marks.ts';
import { newNodeCapacityProblem } from '../../storage/node-orders.ts';
import { SIZE, SIZE_PER } from '../../storage/sizes.ts';
import { poolOf } from '../../storage/storage-class.ts';
import { hasOurPrefix, settingMeantBy, SETTINGS } from '../annotation-names.ts';
import { didYouMean, listed } from '../prose.ts';
import type { ClusterSnapshot } from '../snapshot.ts';
import type { ClassInfo, ObjectInfo } from '../sources.ts';
import { type AuditResults, evidenceAbout } from './findings.ts';
import { isSized } from './sizes.ts';

export function auditSettings(classes: readonly ClassInfo[], cluster: ClusterSnapshot): AuditResults {
  return {
    'invalid-annotation': evidenceAbout(classes, describeInvalid),
    'ineffective-setting': evidenceAbout(classes, (each) => [
      ...describeNonAnnotations(each),
      ...describeIdleSize(each, cluster),
      ...describeIdle(each, cluster),
    ]),
  };
}

function describeInvalid({ annotations, settings, gate, newNodeCapacity }: ClassInfo): string[] {
  const unknown = Object.keys(annotations).flatMap((key) => {
    if (SETTINGS.includes(key)) return [];
    const meant = settingMeantBy(key) ?? (key === 'headroom' ? HEADROOM : undefined);
    if (meant) return `${key} is not a known annotation. Did you mean "${meant}"?`;
    return hasOurPrefix(key)
      ? `${key} is not a known annotation. The known ones are ${listed(SETTINGS)}.`
      : [];
  });
  const text = gate ? undefined : annotations[GATE_SWITCH]?.slice(0, 100);
  const ofGate = text === undefined ? [] : [`${GATE_SWITCH} is ${JSON.stringify(text)}; use "on" or "off"`];
  return [...settings.problems, ...unknown, ...ofGate].concat(newNodeCapacityProblem(newNodeCapacity) ?? []);
}

function describeNonAnnotations({ labels, parameterNames }: ClassInfo): string[] {
  const describe = (place: string, keys: string[]): string[] =>
    keys.filter(settingMeantBy).map((key) => `${key} is a ${place}, but it works only as an annotation.`);
  return [...describe('label', Object.keys(labels)), ...describe('parameter', parameterNames)];
}

function describeIdleSize(storageClass: ClassInfo, cluster: ClusterSnapshot): string[] {
  const { annotations, settings } = storageClass;
  if (!settings.declared)
    return SIZE_PER in annotations ? [`${SIZE_PER} changes nothing without ${SIZE}.`] : [];
  return isSized(storageClass, cluster)
    ? []
    : [`${SIZE} is in none of its objects, because those have the numbers that the driver reports.`];
}

/** Describes the valid annotations that nothing acts on. */
function describeIdle(storageClass: ClassInfo, cluster: ClusterSnapshot): string[] {
  const { name, provisioner, gate, settings, waitsForConsumer } = storageClass;
  const objects = cluster.objectsOf(name);
  const whyUnused = waitsForConsumer
    ? !settings.declared &&
      !cluster.needsObjects(storageClass) &&
      `${provisioner} has no CSIDriver with storageCapacity: true`
    : 'the StorageClass has Immediate binding';
  const others = [...cluster.classes.values()].filter((other) => other !== storageClass);
  const inPool = others.filter((other) => poolOf(other) === poolOf(storageClass));
  const sentences: string[] = [];
  if (whyUnused && gate)
    sentences.push(
      `${GATE_SWITCH} changes nothing, because ${whyUnused}, so the placement gate never judges its PVCs.`,
    );

  if (whyUnused && objects.length === 0) {
    const present = [
      ...(settings.headroom === undefined ? [] : [HEADROOM]),
      // Its PVs count against the declared size of the others in its pool.
      ...(settings.pool === undefined || inPool.some((other) => other.settings.declared) ? [] : [POOL]),
    ];
    return [
      ...sentences,
      ...present.map(
        (key) => `${key} changes nothing, because ${whyUnused} and no capacity is published for it.`,
      ),
    ];
  }
  if (isHeadroomIgnored(settings.headroom, objects))
    sentences.push(
      `${HEADROOM} has not been applied to any of its objects. Only a running csi-capacity sidecar applies it; csi-provisioner does not.`,
    );

  const pools = others.flatMap((other) => (other.provisioner === provisioner && other.settings.pool) || []);
  // A pool of its own says that a StorageClass does not share its storage with one that looks the same.
  const isSetApart = others.some((other) => other.backend === storageClass.backend && other.settings.pool);
  const hint = didYouMean(settings.pool ?? '', pools);
  if (settings.pool !== undefined && inPool.length === 0 && (hint || !isSetApart)) {
    sentences.push(
      `${POOL} is "${settings.pool}", but no other StorageClass of this driver is in that pool.${hint}`,
    );
  }
  return sentences;
}

/** The sidecar records every headroom above zero that it subtracts, and any headroom caps `maximumVolumeSize`. */
function isHeadroomIgnored(headroom: bigint | undefined, objects: readonly ObjectInfo[]): boolean {
  const withRoom = objects.filter(({ capacity = 0n }) => capacity > 0n);
  if (headroom === undefined || withRoom.length === 0) return false;
  if (headroom > 0n) return withRoom.every(({ deductions }) => !deductions?.headroom);
  return withRoom.every(({ capacity = 0n, maximumVolumeSize = 0n }) => maximumVolumeSize > capacity);
}
