// The model of a StorageClass.
import type { StorageClassObject } from '../kube/resources.ts';
import { type Term, termsOfTopologies } from '../kube/selectors.ts';
import { type ClassSettings, settingsOf } from './annotations.ts';
import { type GateSwitch, gateSwitchOf } from './gate-marks.ts';
import { NEW_NODE_CAPACITY } from './node-orders.ts';

export interface StorageClass {
  readonly name: string;
  readonly uid: string;
  readonly provisioner: string;
  readonly waitsForConsumer: boolean;
  readonly allowedTopologies: readonly Term[];
  readonly settings: ClassSettings;
  readonly gate: GateSwitch | undefined;
  /** The text that `parseNewNodeCapacity` reads. */
  readonly newNodeCapacity: string | undefined;
}

export function storageClassOf(object: StorageClassObject): StorageClass {
  const { name, uid, annotations } = object.metadata;
  return {
    name,
    uid,
    provisioner: object.provisioner,
    waitsForConsumer: waitsForConsumer(object),
    allowedTopologies: termsOfTopologies(object.allowedTopologies),
    settings: settingsOf(annotations),
    gate: gateSwitchOf(annotations),
    newNodeCapacity: annotations?.[NEW_NODE_CAPACITY],
  };
}

export function waitsForConsumer(object: StorageClassObject): boolean {
  return object.volumeBindingMode === 'WaitForFirstConsumer';
}

/** The result is equal for the StorageClasses that draw on the same space. */
export function poolOf({
  name,
  provisioner,
  settings,
}: Pick<StorageClass, 'name' | 'provisioner' | 'settings'>): string {
  return settings.pool === undefined ? name : `${provisioner} ${settings.pool}`;
}

/**
 * Whether a placement gate judges its PVCs. `isTracked` says whether its CSIDriver has `storageCapacity: true`.
 *
 * A declared size turns the gate on. While that size is invalid, the publisher keeps the objects that it has and makes no
 * first one, so the gate stays on only if there are some.
 */
export function isJudgedByGate(
  { waitsForConsumer, gate, settings: { declared } }: StorageClass,
  isTracked: boolean,
  hasObjects = false,
): boolean {
  const isSized = declared !== undefined && (declared.size !== undefined || hasObjects);
  return waitsForConsumer && (gate === 'on' || ((isTracked || isSized) && gate !== 'off'));
}
