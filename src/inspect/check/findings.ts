// Everything that `check` can find, and what to do about it.
import { compareNames } from '../../basics/units.ts';
import { HEADROOM, POOL } from '../../storage/annotations.ts';
import {
  GATE_EXTENDER_CALLED_AT,
  GATE_NAME,
  GATE_SWITCH,
  SECOND_SCHEDULER,
  SECOND_SCHEDULER_LEASE,
} from '../../storage/gate-marks.ts';
import { DRIVER_LABEL } from '../../storage/labels.ts';
import { EPHEMERAL, SIZE, SIZE_PER } from '../../storage/sizes.ts';
import { describeSegment } from '../prose.ts';
import { howToFree } from '../released.ts';

interface FindingKind {
  severity: 'problem' | 'warning';
  message: string;
  remedy: string;
}

const problem = (message: string, remedy: string): FindingKind => ({ severity: 'problem', message, remedy });
const warning = (message: string, remedy: string): FindingKind => ({ severity: 'warning', message, remedy });

const NO_OBJECTS =
  'There are no capacity objects, which counts as no room, so no pod with a new PVC can be scheduled.';
const MISSING_OBJECTS =
  'These StorageClasses have no object in these segments, which kube-scheduler takes to mean no room.';
const NO_ROOM =
  'These StorageClasses have no room anywhere, so no pod with a new PVC of theirs is scheduled.';
const FAILURE_REMEDY =
  "Fix the driver's failure. The sidecar is running, and publishes as soon as the driver answers.";
const TOPOLOGIES_REMEDY =
  'Compare them with "kubectl get nodes --show-labels". Start the node plugin on the nodes that they mean, or re-create the StorageClass if they are wrong.';
const INSTALL_WITH_GATE =
  '"csi-capacity gate manifests --image IMAGE --provisioner PROVISIONER | kubectl apply -f -"';
export const UNREADY_REMEDY =
  'Run "kubectl describe pod" and "kubectl logs" for these pods. The sidecar\'s log says what it waits for, or why it has exited.';
export const SELECTOR_REMEDY =
  'During a restore, wait for it to finish. Otherwise create a PV that matches the selector and names the PVC in its claimRef, or re-create the PVC without a selector.';

/** A key is the finding's code. If a code has several wordings, a slash and a name tell them apart. */
const FINDINGS = {
  'driver-failing': problem(
    "The driver's GetCapacity call is failing for these StorageClasses, so their numbers are old or missing.",
    'Fix what the driver reports, and read its log. If only some segments fail, compare the topology labels of their nodes with what the driver knows. The sidecar asks again by itself.',
  ),
  'not-publishing': problem(
    'Nobody is publishing for this driver, so its numbers are old. kube-scheduler still goes by them.',
    "Find out why the sidecar is not running, from its pod's Events and its log. If you have removed it or turned its leader election off, delete the Lease that was left behind.",
  ),
  'not-publishing/node-owned': problem(
    'csi-provisioner publishes for this driver, but cannot update the objects that Nodes own, so their numbers are old.',
    'Run the sidecar once more, with the --capacity-ownerref-level of csi-provisioner in place of --capacity-owner=node.',
  ),
  'two-publishers': problem(
    "csi-provisioner has --enable-capacity on beside the sidecar, so each overwrites the other's numbers, including any headroom and reservations.",
    'Apply the driver\'s manifests through "csi-capacity inject" again, which turns that flag off. With Helm, name the post-renderer at every upgrade. If kubectl added the sidecar, give that upgrade --take-ownership --force-conflicts once.',
  ),
  'no-csidriver/mistyped': problem(
    'No CSIDriver, CSINode, StorageClass or capacity object names this driver.',
    'Check the name and the cluster. Without --driver, check finds the drivers by itself.',
  ),
  'no-csidriver/not-installed': problem(
    'No CSIDriver or CSINode names this driver, so kube-scheduler ignores capacity.',
    'If a StorageClass has the wrong provisioner, re-create it. Otherwise install the driver. Only a CSI driver can have its capacity tracked.',
  ),
  'no-csidriver': problem(
    'There is no CSIDriver object, so kube-scheduler ignores capacity.',
    'Create a CSIDriver with this name. Set spec.storageCapacity: true in it once the capacity objects are published.',
  ),
  'tracking-off': problem(
    'storageCapacity is off in the CSIDriver, so kube-scheduler ignores capacity.',
    'Set spec.storageCapacity: true in the CSIDriver once the capacity objects are published.',
  ),
  'tracking-off/beside-the-gate': problem(
    'Tracking is off for the driver, and the placement gate judges only its other StorageClasses. Nothing looks at the capacity of these.',
    `Annotate them with ${GATE_SWITCH}=on.`,
  ),
  'gate-not-enforcing': problem(
    `Nothing looks at the capacity of these StorageClasses. Tracking is off, and they rely on the placement gate with ${GATE_SWITCH}: "on", but that is absent, down or report-only.`,
    'Get the gate running without --report-only, or set spec.storageCapacity: true in the CSIDriver.',
  ),
  'gate-not-enforcing/declared': problem(
    'Nothing enforces the declared size of these StorageClasses. Only the placement gate can, but that is absent, down or report-only.',
    `Get the gate running without --report-only; ${INSTALL_WITH_GATE} installs it. For a CSI driver, spec.storageCapacity: true in the CSIDriver also works. If you want only the numbers, annotate the StorageClass with ${GATE_SWITCH}=off.`,
  ),
  'no-registered-nodes': problem(
    'No CSINode lists the driver, so there is no node to publish capacity for.',
    "Start the driver's node plugin, and read the log of its node-driver-registrar.",
  ),
  'no-classes': problem(
    'The driver has no StorageClass, so there is nothing to publish capacity for.',
    'Create a StorageClass with this driver as its provisioner, and with volumeBindingMode: WaitForFirstConsumer.',
  ),
  'no-class-matches-a-node': problem(
    "The allowedTopologies of the driver's StorageClasses match no node that runs the driver.",
    TOPOLOGIES_REMEDY,
  ),
  'no-objects': problem(
    NO_OBJECTS,
    'Run the sidecar with --capacity-controller-deployment-mode=central or local, and read its log. If the sidecar has --capacity-skip-empty, every pool may simply be full.',
  ),
  'no-objects/while-failing': problem(NO_OBJECTS, FAILURE_REMEDY),
  'no-objects/declared': problem(
    'These StorageClasses declare a size, but have no capacity objects, which counts as no room.',
    `Install their publisher with ${INSTALL_WITH_GATE}, or read its log if it is running.`,
  ),
  'missing-objects/declared': problem(
    'These StorageClasses declare a size, but have no object in these segments, which counts as no room.',
    `Read the publisher's log. The size ${EPHEMERAL} works only for a segment of one node, once that node reports it.`,
  ),
  'no-size/tracked': problem(
    'These StorageClasses declare no size, so they have no capacity objects, which counts as no room.',
    `Annotate each with ${SIZE}.`,
  ),
  'missing-objects': problem(
    MISSING_OBJECTS,
    "Look in the sidecar's log for failing calls or writes. If the sidecar has --capacity-skip-empty, these pools may simply be full.",
  ),
  'missing-objects/while-failing': problem(MISSING_OBJECTS, FAILURE_REMEDY),
  'nodes-without-keys': problem(
    'These nodes registered the driver without topology keys although other nodes have them, so they belong to no segment.',
    'Have the node plugin report its topology in NodeGetInfo, and restart it on these nodes.',
  ),
  'nodes-without-labels': problem(
    "These nodes lack the label for one of the driver's topology keys, so they belong to no segment.",
    'Restart the node plugin on these nodes, so that the kubelet sets the labels again.',
  ),
  'shared-segment': problem(
    'Several nodes in local mode report these segments, because the topology does not identify the node. kube-scheduler uses the largest number for all of them.',
    'Have the node plugin report a key that is unique to its node in NodeGetInfo. If the nodes do share one pool, use central mode.',
  ),
  'gate-not-answering': problem(
    'A placement gate is registered but does not answer. Pods are placed without it, so a pod may get stuck with only some of its volumes. If its failurePolicy is Fail, pods with new volumes wait instead.',
    `Look at the pod and the log of the Deployment ${GATE_NAME}, and at the network path from the API server to it. If you no longer want the gate, delete the ValidatingWebhookConfiguration ${GATE_NAME}.`,
  ),
  'scheduler-not-running': problem(
    `The gate's second scheduler is installed but does not run, so pods with schedulerName: ${SECOND_SCHEDULER} stay Pending.`,
    `Look at the pods and the log of the Deployment ${SECOND_SCHEDULER_LEASE}. Its image must be the kube-scheduler of your cluster's version.`,
  ),
  'sidecar-not-ready': warning('Some pods of a publisher are not ready.', UNREADY_REMEDY),
  'not-publishing/on-nodes': warning(
    'Nobody is publishing for these nodes, so their numbers are old. kube-scheduler still goes by them.',
    "Find out why the sidecar is not running on these nodes, from the state of the nodes and of the driver's pods there.",
  ),
  'no-size': warning(
    'These StorageClasses declare no size, and their provisioner reports no capacity, so their volumes can overfill the storage.',
    `Declare one, as in "kubectl annotate storageclass NAME ${SIZE}=500Gi". For volumes on each node's root disk, the size can be ${EPHEMERAL}. Before that, install the publisher and the gate with ${INSTALL_WITH_GATE}.`,
  ),
  'size-not-enforced': warning(
    'Nothing enforces the declared size of these StorageClasses.',
    `If that is not what you want, remove ${GATE_SWITCH}: "off", or re-create the StorageClass with volumeBindingMode: WaitForFirstConsumer.`,
  ),
  'nodes-without-labels/declared': warning(
    `Some nodes lack the label that ${SIZE_PER} names, so these StorageClasses have no room there.`,
    'Label the nodes that reach the storage, or correct the annotation.',
  ),
  'provisioning-fails': warning(
    'The volumes of these PVCs could not be created.',
    'Fix what the provisioner reports. "explain pvc/NAME" says more about each.',
  ),
  'provisioning-fails/selector': warning(
    'These PVCs wait for a PV that matches their selector, as in a restore. The driver creates none for them.',
    SELECTOR_REMEDY,
  ),
  'expansion-short': warning(
    'These PVCs have no room for their expansion. A volume can grow only where it is.',
    'Add room there. From Kubernetes 1.32 on you can also lower the request, if the PV does not have the new size yet.',
  ),
  'class-matches-no-node': warning(
    'The allowedTopologies of these StorageClasses match no node that runs the driver.',
    TOPOLOGIES_REMEDY,
  ),
  'no-room': warning(
    NO_ROOM,
    'Add room to the storage behind them, or delete volumes that are no longer needed.',
  ),
  'no-room/declared': warning(
    NO_ROOM,
    `Delete volumes that are no longer needed, or raise ${SIZE} if the storage is larger than it says.`,
  ),
  'no-room/released': warning(NO_ROOM, howToFree(true)),
  'no-room/deleting': warning(NO_ROOM, howToFree(false)),
  'no-room/no-volumes': warning(
    'These StorageClasses have no room anywhere, and no PVs that could have used it up.',
    "Check the StorageClass's parameters first, because many drivers answer 0 for a pool that they do not know. Parameters cannot be changed, so re-create the StorageClass if they are wrong.",
  ),
  'no-room/after-headroom': warning(
    'These StorageClasses have no room anywhere once the headroom and the reservations are subtracted.',
    `Lower the StorageClass's ${HEADROOM}, delete volumes that are no longer needed, or add room.`,
  ),
  'no-room/while-failing': warning(
    NO_ROOM,
    "Fix the driver's failure first. With --capacity-max-age, the sidecar publishes zero while the driver does not answer.",
  ),
  'maximum-above-capacity': warning(
    'These StorageClasses have a maximumVolumeSize above their capacity. kube-scheduler goes by the maximum, so it places PVCs that may not fit.',
    `If the pool is thin and you overcommit it on purpose, change nothing. Otherwise annotate the StorageClass with ${HEADROOM}=0. The csi-capacity sidecar then caps the maximum to the capacity, which csi-provisioner does not.`,
  ),
  'no-pool': warning(
    'These StorageClasses have the same provisioner and parameters, so they probably share their storage. Each offers all of its room, and a pod with a PVC of each can get stuck.',
    `Run "kubectl annotate storageclass NAME OTHER ${POOL}=POOL", so that the placement gate, reservations and declared sizes count their PVCs together. If they do not share storage, give each a pool of its own.`,
  ),
  'volumes-without-node': warning(
    'These PVs are on a node that the cluster no longer has, so no pod can use them.',
    'If the node will come back with its disks and its labels, change nothing. If its data is gone for good, delete the PVC and its pod so that a new and empty volume is made, and then the PV.',
  ),
  'invalid-annotation': warning(
    'These StorageClasses have an annotation that is ignored, because its name or its value is wrong.',
    'Correct it with "kubectl annotate storageclass NAME --overwrite KEY=VALUE", and remove a wrong name with "KEY-".',
  ),
  'invalid-annotation/on-nodes': warning(
    `These Nodes have an entry in ${SIZE} that is ignored.`,
    `Correct it with "kubectl annotate node NAME --overwrite ${SIZE}=CLASS=SIZE".`,
  ),
  'ineffective-setting': warning(
    'These StorageClasses have a setting that has no effect.',
    'Remove the setting, or change what keeps it from working.',
  ),
  'misplaced-annotation': warning(
    'These annotations have no effect, because they work only on a StorageClass.',
    'Move each annotation to the StorageClass that it is meant for.',
  ),
  'gate-report-only': warning(
    'The placement gate is in report-only mode, so it refuses nothing. A pod may still get stuck with only some of its volumes.',
    'When you agree with what the gate reports in its log and its metrics, run it without --report-only.',
  ),
  'extender-not-called': warning(
    "A scheduler used to call the gate's extender, but these schedulers have placed pods since without calling it.",
    `Look for "extender" in the scheduler's log, and compare its configuration with that of "csi-capacity gate scheduler-config". If you have stopped using the extender, remove the annotation ${GATE_EXTENDER_CALLED_AT} from the ValidatingWebhookConfiguration ${GATE_NAME}.`,
  ),
  'extender-not-called/never': warning(
    "The gate's second scheduler has placed pods, but has never reached the extender.",
    `Look for "extender" in the log of the Deployment ${SECOND_SCHEDULER_LEASE}. A NetworkPolicy may block it, or it may not trust the gate's certificate.`,
  ),
  'autoscaler-blind': warning(
    'Tracking is off for these StorageClasses, and the placement gate orders no nodes. So the cluster autoscaler may add a node whose disks are too small for a pod, and then add no other.',
    'Run the gate with --autoscale-pool-label, so that it orders nodes that are large enough.',
  ),
  'many-objects': warning(
    'These StorageClasses have very many capacity objects. kube-scheduler scans them for every node that it checks, so it can need seconds for each pod with a new PVC.',
    "Lower percentageOfNodesToScore in kube-scheduler's configuration, or let the placement gate's extender look at capacity instead. Fewer objects help too: delete StorageClasses that nobody uses, limit the others with allowedTopologies, or run the sidecar with --capacity-skip-empty.",
  ),
  duplicates: warning(
    'These StorageClasses have several objects for one segment. kube-scheduler uses the largest number.',
    'Run one publisher for the driver, in one namespace. Once it has an object for every segment, delete those of the others.',
  ),
  'overlapping-segments': warning(
    'These segments share nodes with another segment of their StorageClass. Room in either one admits such a node.',
    'Have the driver report the same topology keys on every node. Delete an object that was made by hand only if its nodes have another.',
  ),
  'left-over': warning(
    'These objects are left over from a publisher or a driver that was removed. Nothing updates them, and nothing looks at them.',
    `Delete them with "kubectl delete csistoragecapacities -A -l ${DRIVER_LABEL}=DRIVER". Do not turn tracking on while nobody publishes.`,
  ),
  'class-gone': warning(
    'These objects are for a StorageClass that no longer exists.',
    'A running publisher deletes its own objects. Delete the others with kubectl.',
  ),
  'nodes-gone': warning(
    'These objects match no node.',
    'Delete them with kubectl. In local mode, use --capacity-owner=node, so that they are deleted with their node.',
  ),
  'no-owner': warning(
    'These objects have no owner, so they will stay when the driver is removed.',
    'Set --capacity-ownerref-level (in the library, ownerLevel) to 0 or more, or delete them when you remove the driver.',
  ),
  'no-topology': warning(
    'These objects have no nodeTopology, so they match no node.',
    'Re-create them with a nodeTopology. An empty one, {}, matches every node.',
  ),
  'only-immediate-classes': warning(
    'Every StorageClass of the driver has Immediate binding, for which kube-scheduler ignores capacity.',
    'Create a StorageClass with volumeBindingMode: WaitForFirstConsumer.',
  ),
};

export interface Evidence {
  /** The nodes, StorageClasses, PVCs or objects that the finding is about. */
  subjects: string[];
  /** Sentences that say more about them. */
  details: string[];
}

export interface AuditFinding extends FindingKind, Evidence {
  code: string;
  /** It is null if the finding is not about one driver. */
  driver: string | null;
}

export type FindingKey = keyof typeof FINDINGS;

/** For each kind of finding, whether it applies or what it applies to. */
export type AuditResults = Partial<Record<FindingKey, boolean | string[] | Evidence>>;

export const FINDING_KEYS = Object.keys(FINDINGS).filter((key): key is FindingKey => key in FINDINGS);

export function findingsOf(
  driver: string | null,
  results: AuditResults,
  keys: readonly FindingKey[] = FINDING_KEYS,
): AuditFinding[] {
  return FINDING_KEYS.filter((key) => keys.includes(key)).flatMap((key) => {
    const { subjects, details } = evidenceOf(results[key]);
    if (results[key] !== true && subjects.length + details.length === 0) return [];
    return {
      code: key.replace(/\/.*/, ''),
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

/** Each sentence gets the name of its subject in front. */
export function evidenceAbout<Named extends { name: string }>(
  subjects: readonly Named[],
  describe: (subject: Named) => string[],
): Evidence {
  const found = subjects.flatMap((each) => describe(each).map((sentence) => ({ name: each.name, sentence })));
  return {
    subjects: found.map(({ name }) => name),
    details: found.map(({ name, sentence }) => `${name}: ${sentence}`),
  };
}

export function describePair(className: string, segment: string | undefined): string {
  return `${className} in ${describeSegment(segment, true)}`;
}
