// Everything that `check` can find, and what to do about it.
import { HEADROOM } from '../../capacity/view/annotations.ts';
import { describeSegment } from '../status/text.ts';
import { compareNames } from '../../basics/units.ts';

interface Kind {
  /** For another wording of a finding. Otherwise its key is its code. */
  code?: string;
  severity: 'problem' | 'warning';
  message: string;
  remedy: string;
}

const NO_OBJECTS =
  'Tracking is on but there are no capacity objects, so no pod with a new claim can be scheduled.';
const TOPOLOGIES_REMEDY = 'Compare them with "kubectl get nodes --show-labels", and re-create the class.';

const FINDINGS = {
  'driver-failing': {
    severity: 'problem',
    message: 'The driver is failing for these classes, so their numbers are old or missing.',
    remedy: 'Cure what the driver reports, and read its log. The sidecar asks again by itself.',
  },
  'no-csidriver': {
    severity: 'problem',
    message: 'There is no CSIDriver object, so the scheduler ignores capacity.',
    remedy: 'Create a CSIDriver of this name. Set spec.storageCapacity: true once the objects are published.',
  },
  'tracking-off': {
    severity: 'problem',
    message: 'storageCapacity is off in the CSIDriver, so the scheduler ignores capacity.',
    remedy: 'Set spec.storageCapacity: true in the CSIDriver once the objects are published.',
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
      'Create a class with this driver as its provisioner, and volumeBindingMode: WaitForFirstConsumer.',
  },
  'no-class-matches-a-node': {
    severity: 'problem',
    message: "The allowedTopologies of the driver's classes match no node that runs it.",
    remedy: TOPOLOGIES_REMEDY,
  },
  'no-objects': {
    severity: 'problem',
    message: NO_OBJECTS,
    remedy:
      'Run the sidecar with --capacity-controller-deployment-mode=central or local, and read its log; or turn storageCapacity off. With --capacity-skip-empty, it may be that every pool is full.',
  },
  'no-objects-while-failing': {
    code: 'no-objects',
    severity: 'problem',
    message: NO_OBJECTS,
    remedy: "Cure the driver's failure. The sidecar runs, and publishes once the driver answers.",
  },
  'missing-objects': {
    severity: 'problem',
    message: 'These classes have no object in these segments, which the scheduler takes for no room.',
    remedy:
      "Look in the sidecar's log for failing calls or writes. With --capacity-skip-empty, it may be that these pools are full.",
  },
  'nodes-without-keys': {
    severity: 'problem',
    message:
      'These nodes registered the driver without topology keys, where others have them, so they are in no segment.',
    remedy: 'Have the node plugin report its topology in NodeGetInfo, and restart it on these nodes.',
  },
  'nodes-without-labels': {
    severity: 'problem',
    message: "These nodes lack the label for one of the driver's topology keys, so they are in no segment.",
    remedy: 'Restart the node plugin on these nodes, so that the kubelet sets the labels again.',
  },
  'shared-segment': {
    severity: 'problem',
    message:
      'Several nodes in local mode report these segments: the topology does not identify the node. The scheduler believes the roomiest for all of them.',
    remedy:
      'Have the node plugin report a key that is unique to its node in NodeGetInfo. If the nodes do share one pool, use central mode.',
  },
  'class-matches-no-node': {
    severity: 'warning',
    message: 'The allowedTopologies of these classes match no node that runs the driver.',
    remedy: TOPOLOGIES_REMEDY,
  },
  'no-room': {
    severity: 'warning',
    message: 'These classes have no room anywhere, so no new claim of theirs is placed.',
    remedy: `Add room or delete volumes. If the pools do have some, look at the class's ${HEADROOM}.`,
  },
  'no-room-and-no-volumes': {
    code: 'no-room',
    severity: 'warning',
    message: 'These classes have no room anywhere, and no volumes that could have used it up.',
    remedy: "Suspect the class's parameters: many drivers answer 0 for a pool that they do not know.",
  },
  'maximum-above-capacity': {
    severity: 'warning',
    message:
      'These classes have a maximumVolumeSize above their capacity. The scheduler goes by the maximum, so it places claims that may not fit.',
    remedy: `Annotate the class with ${HEADROOM}=0, which caps the maximum to the capacity.`,
  },
  'invalid-annotation': {
    severity: 'warning',
    message: 'These classes have an annotation that the sidecar ignores.',
    remedy: 'Correct it with "kubectl annotate storageclass --overwrite".',
  },
  duplicates: {
    severity: 'warning',
    message: 'These classes have several objects for one segment. The scheduler believes the largest.',
    remedy: 'Run one publisher for the driver, in one namespace, and delete the objects of any other.',
  },
  'overlapping-segments': {
    severity: 'warning',
    message: 'These segments share nodes with another of their class. Room in either admits the node.',
    remedy:
      'Have the driver report the same topology keys on every node, and delete objects that were made by hand.',
  },
  'class-gone': {
    severity: 'warning',
    message: 'These objects are for a class that is gone.',
    remedy: 'A running publisher deletes its own. Delete the others with kubectl.',
  },
  'nodes-gone': {
    severity: 'warning',
    message: 'These objects match no node.',
    remedy: 'Delete them with kubectl. In local mode, --capacity-owner=node has them go with their node.',
  },
  'no-owner': {
    severity: 'warning',
    message: 'These objects have no owner, so they will outlive the driver.',
    remedy: 'Set --capacity-ownerref-level to 0 or more, or delete them when you remove the driver.',
  },
  'no-topology': {
    severity: 'warning',
    message: 'These objects have no nodeTopology, so they match no node.',
    remedy: 'Re-create them with a nodeTopology; {} matches every node.',
  },
  'only-immediate-classes': {
    severity: 'warning',
    message: 'Every class of the driver has Immediate binding, for which the scheduler ignores capacity.',
    remedy: 'Create a class with volumeBindingMode: WaitForFirstConsumer.',
  },
} satisfies Record<string, Kind>;

export interface Evidence {
  /** The nodes, classes, objects or pairs that it is about. */
  subjects: string[];
  /** What more there is to say of them, in sentences. */
  details: string[];
}

export interface AuditFinding extends Required<Kind>, Evidence {
  /** Null for objects whose driver cannot be told. */
  driver: string | null;
}

type Key = keyof typeof FINDINGS;

/** For each kind, whether it applies or what it applies to. */
export type AuditResults = Partial<Record<Key, boolean | string[] | Evidence>>;

export function findingsOf(driver: string | null, results: AuditResults): AuditFinding[] {
  const isKey = (key: string): key is Key => key in FINDINGS;
  return Object.keys(FINDINGS)
    .filter(isKey)
    .flatMap((key) => {
      const { subjects, details } = evidenceOf(results[key]);
      if (results[key] !== true && subjects.length === 0) return [];
      return {
        code: key,
        driver,
        ...FINDINGS[key],
        subjects: [...new Set(subjects)].sort(compareNames),
        details,
      };
    });
}

function evidenceOf(result: AuditResults[Key]): Evidence {
  if (typeof result !== 'object') return { subjects: [], details: [] };
  return Array.isArray(result) ? { subjects: result, details: [] } : result;
}

export function describePair(className: string, segment: string | undefined): string {
  return `${className} in ${describeSegment(segment, true)}`;
}
