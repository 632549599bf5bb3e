// Everything that `check` can find, and what to do about it.
import { compareNames } from '../../basics/units.ts';
import { HEADROOM } from '../../storage/annotations.ts';
import { GATE_NAME } from '../../storage/gate-marks.ts';
import { describeSegment } from '../prose.ts';

interface FindingKind {
  /** It is set if this entry is another wording of an existing code. Otherwise the entry's key is its code. */
  code?: string;
  severity: 'problem' | 'warning';
  message: string;
  remedy: string;
}

const NO_OBJECTS =
  'Capacity tracking is on but there are no capacity objects, so no pod with a new PVC can be scheduled.';
const MISSING_OBJECTS =
  'These StorageClasses have no object in these segments, which kube-scheduler takes to mean no room.';
const NO_ROOM =
  'These StorageClasses have no room anywhere, so no pod with a new PVC of theirs is scheduled.';
const FAILURE_REMEDY =
  "Fix the driver's failure. The sidecar is running, and publishes as soon as the driver answers.";
const TOPOLOGIES_REMEDY =
  'Compare them with "kubectl get nodes --show-labels", and re-create the StorageClass.';

const FINDINGS = {
  'driver-failing': {
    severity: 'problem',
    message:
      "The driver's GetCapacity call is failing for these StorageClasses, so their numbers are old or missing.",
    remedy:
      'Fix what the driver reports, and read its log. If only some segments fail, compare the topology labels of their nodes with what the driver knows. The sidecar asks again by itself.',
  },
  'not-publishing': {
    severity: 'problem',
    message:
      'Nobody is publishing for this driver, so its numbers are old. kube-scheduler still goes by them.',
    remedy:
      "Find out why the sidecar is not running, from its pod's Events and its log. If you have turned leader election off, delete the Lease that was left behind.",
  },
  'no-csidriver': {
    severity: 'problem',
    message: 'There is no CSIDriver object, so kube-scheduler ignores capacity.',
    remedy:
      'Create a CSIDriver with this name. Set spec.storageCapacity: true in it once the capacity objects are published.',
  },
  'tracking-off': {
    severity: 'problem',
    message: 'storageCapacity is off in the CSIDriver, so kube-scheduler ignores capacity.',
    remedy: 'Set spec.storageCapacity: true in the CSIDriver once the capacity objects are published.',
  },
  'no-registered-nodes': {
    severity: 'problem',
    message: 'No CSINode lists the driver, so there is no node to publish capacity for.',
    remedy: "Start the driver's node plugin, and read the log of its node-driver-registrar.",
  },
  'no-classes': {
    severity: 'problem',
    message: 'The driver has no StorageClass, so there is nothing to publish capacity for.',
    remedy:
      'Create a StorageClass with this driver as its provisioner, and with volumeBindingMode: WaitForFirstConsumer.',
  },
  'no-class-matches-a-node': {
    severity: 'problem',
    message: "The allowedTopologies of the driver's StorageClasses match no node that runs the driver.",
    remedy: TOPOLOGIES_REMEDY,
  },
  'no-objects': {
    severity: 'problem',
    message: NO_OBJECTS,
    remedy:
      'Run the sidecar with --capacity-controller-deployment-mode=central or local, and read its log. You can also turn storageCapacity off. If the sidecar has --capacity-skip-empty, every pool may simply be full.',
  },
  'no-objects-while-failing': {
    code: 'no-objects',
    severity: 'problem',
    message: NO_OBJECTS,
    remedy: FAILURE_REMEDY,
  },
  'missing-objects': {
    severity: 'problem',
    message: MISSING_OBJECTS,
    remedy:
      "Look in the sidecar's log for failing calls or writes. If the sidecar has --capacity-skip-empty, these pools may simply be full.",
  },
  'missing-objects-while-failing': {
    code: 'missing-objects',
    severity: 'problem',
    message: MISSING_OBJECTS,
    remedy: FAILURE_REMEDY,
  },
  'nodes-without-keys': {
    severity: 'problem',
    message:
      'These nodes registered the driver without topology keys although other nodes have them, so they belong to no segment.',
    remedy: 'Have the node plugin report its topology in NodeGetInfo, and restart it on these nodes.',
  },
  'nodes-without-labels': {
    severity: 'problem',
    message:
      "These nodes lack the label for one of the driver's topology keys, so they belong to no segment.",
    remedy: 'Restart the node plugin on these nodes, so that the kubelet sets the labels again.',
  },
  'shared-segment': {
    severity: 'problem',
    message:
      'Several nodes in local mode report these segments, because the topology does not identify the node. kube-scheduler uses the largest number for all of them.',
    remedy:
      'Have the node plugin report a key that is unique to its node in NodeGetInfo. If the nodes do share one pool, use central mode.',
  },
  'gate-not-answering': {
    severity: 'problem',
    message:
      'A placement gate is registered but does not answer. Pods are placed without it, so a pod may get stuck with only some of its volumes.',
    remedy: `Look at the pod and the log of the Deployment ${GATE_NAME}, and at the network path from the API server to it. If you no longer want the gate, delete the ValidatingWebhookConfiguration ${GATE_NAME}.`,
  },
  'not-publishing-on-nodes': {
    code: 'not-publishing',
    severity: 'warning',
    message:
      'Nobody is publishing for these nodes, so their numbers are old. kube-scheduler still goes by them.',
    remedy:
      "Find out why the sidecar is not running on these nodes, from the state of the nodes and of the driver's pods there.",
  },
  'provisioning-fails': {
    severity: 'warning',
    message: 'The volumes of these PVCs could not be created.',
    remedy:
      'Fix what the provisioner reports. If the driver says that it has no space although it publishes some, keep the difference free with a headroom.',
  },
  'class-matches-no-node': {
    severity: 'warning',
    message: 'The allowedTopologies of these StorageClasses match no node that runs the driver.',
    remedy: TOPOLOGIES_REMEDY,
  },
  'no-room': {
    severity: 'warning',
    message: NO_ROOM,
    remedy: 'Add room to the storage behind them, or delete volumes that are no longer needed.',
  },
  'no-room-and-no-volumes': {
    code: 'no-room',
    severity: 'warning',
    message: 'These StorageClasses have no room anywhere, and no PVs that could have used it up.',
    remedy:
      "Check the StorageClass's parameters first, because many drivers answer 0 for a pool that they do not know. Parameters cannot be changed, so re-create the StorageClass if they are wrong.",
  },
  'no-room-after-deductions': {
    code: 'no-room',
    severity: 'warning',
    message:
      'These StorageClasses have no room anywhere once the headroom and the reservations are subtracted.',
    remedy: `Lower the StorageClass's ${HEADROOM}, wait for the volumes that are being created, or add room.`,
  },
  'no-room-while-failing': {
    code: 'no-room',
    severity: 'warning',
    message: NO_ROOM,
    remedy:
      "Fix the driver's failure first. With --capacity-max-age, the sidecar publishes zero while the driver does not answer.",
  },
  'maximum-above-capacity': {
    severity: 'warning',
    message:
      'These StorageClasses have a maximumVolumeSize above their capacity. kube-scheduler goes by the maximum, so it places PVCs that may not fit.',
    remedy: `Annotate the StorageClass with ${HEADROOM}=0. The csi-capacity sidecar then caps the maximum to the capacity.`,
  },
  'invalid-annotation': {
    severity: 'warning',
    message:
      'These StorageClasses have an annotation that is ignored, because its name or its value is wrong.',
    remedy:
      'Correct it with "kubectl annotate storageclass NAME --overwrite KEY=VALUE", and remove a wrong name with "KEY-".',
  },
  'ineffective-setting': {
    severity: 'warning',
    message: 'These StorageClasses have a setting that has no effect.',
    remedy: 'Remove the setting, or change what keeps it from working.',
  },
  'misplaced-annotation': {
    severity: 'warning',
    message: 'These annotations have no effect, because they work only on a StorageClass.',
    remedy: 'Move each annotation to the StorageClass that it is meant for.',
  },
  'gate-report-only': {
    severity: 'warning',
    message:
      'The placement gate is in report-only mode, so it refuses nothing. A pod may still get stuck with only some of its volumes.',
    remedy:
      'When you agree with what the gate reports in its log and its metrics, run it without --report-only.',
  },
  'many-objects': {
    severity: 'warning',
    message:
      'These StorageClasses have very many capacity objects. kube-scheduler scans them for every node that it checks, so it can need seconds for each pod with a new PVC.',
    remedy:
      "Lower percentageOfNodesToScore in kube-scheduler's configuration, so that it checks fewer nodes. Fewer objects help too: delete StorageClasses that nobody uses, limit the others with allowedTopologies, or run the sidecar with --capacity-skip-empty.",
  },
  duplicates: {
    severity: 'warning',
    message:
      'These StorageClasses have several objects for one segment. kube-scheduler uses the largest number.',
    remedy:
      'Run one publisher for the driver, in one namespace, and delete the objects of any other publisher.',
  },
  'overlapping-segments': {
    severity: 'warning',
    message:
      'These segments share nodes with another segment of their StorageClass. Room in either one admits such a node.',
    remedy:
      'Have the driver report the same topology keys on every node, and delete objects that were made by hand.',
  },
  'class-gone': {
    severity: 'warning',
    message: 'These objects are for a StorageClass that no longer exists.',
    remedy: 'A running publisher deletes its own objects. Delete the others with kubectl.',
  },
  'nodes-gone': {
    severity: 'warning',
    message: 'These objects match no node.',
    remedy:
      'Delete them with kubectl. In local mode, use --capacity-owner=node, so that they are deleted with their node.',
  },
  'no-owner': {
    severity: 'warning',
    message: 'These objects have no owner, so they will stay when the driver is removed.',
    remedy:
      'Set --capacity-ownerref-level (in the library, ownerLevel) to 0 or more, or delete them when you remove the driver.',
  },
  'no-topology': {
    severity: 'warning',
    message: 'These objects have no nodeTopology, so they match no node.',
    remedy: 'Re-create them with a nodeTopology. An empty one, {}, matches every node.',
  },
  'only-immediate-classes': {
    severity: 'warning',
    message:
      'Every StorageClass of the driver has Immediate binding, for which kube-scheduler ignores capacity.',
    remedy: 'Create a StorageClass with volumeBindingMode: WaitForFirstConsumer.',
  },
} satisfies Record<string, FindingKind>;

export interface Evidence {
  /** The nodes, StorageClasses, PVCs or objects that the finding is about. */
  subjects: string[];
  /** Sentences that say more about them. */
  details: string[];
}

export interface AuditFinding extends Required<FindingKind>, Evidence {
  /** It is null if the finding is not about one driver. */
  driver: string | null;
}

export type FindingKey = keyof typeof FINDINGS;

/** For each kind of finding, whether it applies or what it applies to. */
export type AuditResults = Partial<Record<FindingKey, boolean | string[] | Evidence>>;

const ALL_KEYS = Object.keys(FINDINGS).filter((key): key is FindingKey => key in FINDINGS);

export function findingsOf(
  driver: string | null,
  results: AuditResults,
  keys: readonly FindingKey[] = ALL_KEYS,
): AuditFinding[] {
  return ALL_KEYS.filter((key) => keys.includes(key)).flatMap((key) => {
    const { subjects, details } = evidenceOf(results[key]);
    if (results[key] !== true && subjects.length + details.length === 0) return [];
    return {
      code: key,
      driver,
      ...FINDINGS[key],
      subjects: [...new Set(subjects)].sort(compareNames),
      details,
    };
  });
}

function evidenceOf(result: AuditResults[FindingKey]): Evidence {
  if (typeof result !== 'object') return { subjects: [], details: [] };
  return Array.isArray(result) ? { subjects: result, details: [] } : result;
}

export function describePair(className: string, segment: string | undefined): string {
  return `${className} in ${describeSegment(segment, true)}`;
}
