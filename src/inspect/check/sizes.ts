// Checks a provisioner whose capacity comes from declared sizes. It needs neither a CSIDriver nor CSINodes.
import { counted } from '../../basics/units.ts';
import { labelValue } from '../../kube/selectors.ts';
import { entryFor, type NodeSizes, PER_CLUSTER, SIZE, SIZE_PER } from '../../storage/sizes.ts';
import { segmentOfNode } from '../../topology/segment.ts';
import { didYouMean } from '../prose.ts';
import type { ClusterSnapshot } from '../snapshot.ts';
import type { ClassInfo } from '../sources.ts';
import type { AuditFacts } from './audit-facts.ts';
import { type AuditResults, describePair, evidenceAbout } from './findings.ts';

// local-path-provisioner, also under the name that its chart gives it, and OpenEBS's provisioner of host paths.
const LOCAL_PATH = /local-path|^openebs\.io\/local$/;

/** A size on a StorageClass that a driver's sidecar publishes for has no effect on the numbers. */
export function isSized({ name, settings }: ClassInfo, cluster: ClusterSnapshot): boolean {
  const objects = cluster.objectsOf(name);
  return (
    settings.declared !== undefined &&
    (objects.length === 0 || objects.some(({ size }) => size !== undefined))
  );
}

export function isSizedProvisioner(name: string, cluster: ClusterSnapshot): boolean {
  const classes = [...cluster.classes.values()].filter(({ provisioner }) => provisioner === name);
  const isFromDriver = (each: ClassInfo): boolean =>
    cluster.objectsOf(each.name).some(({ size }) => size === undefined);
  const hasNoDriver = LOCAL_PATH.test(name) && !cluster.drivers.has(name);
  return !classes.some(isFromDriver) && classes.some((each) => hasNoDriver || isSized(each, cluster));
}

/** `classes` are those of a provisioner for which `isSizedProvisioner` holds. */
export function auditSizes(classes: readonly ClassInfo[], { cluster, gate }: AuditFacts): AuditResults {
  const namesOf = (found: readonly ClassInfo[]): string[] => found.map(({ name }) => name);
  const sized = classes.filter((each) => isSized(each, cluster));
  const waiting = sized.filter(({ waitsForConsumer }) => waitsForConsumer);
  const unsized = classes.filter((each) => each.waitsForConsumer && !sized.includes(each));
  const lacking = waiting.map((each) => ({ ...each, ...gapsOf(each, cluster) }));
  const isUnpublished = ({ name }: ClassInfo): boolean => cluster.objectsOf(name).length === 0;
  return {
    'no-objects/declared': namesOf(lacking.filter((each) => isUnpublished(each) && each.pairs.length > 0)),
    'missing-objects/declared': lacking.flatMap((each) => (isUnpublished(each) ? [] : each.pairs)),
    'nodes-without-labels/declared': evidenceAbout(lacking, ({ unlabelled, settings }) =>
      unlabelled > 0 ? [`${settings.declared?.per ?? ''} is missing on ${counted(unlabelled, 'node')}.`] : [],
    ),
    'gate-not-enforcing/declared':
      gate &&
      !['enforcing', 'unknown'].includes(gate.state) &&
      namesOf(sized.filter((each) => cluster.reliesOnGate(each))),
    'size-not-enforced': evidenceAbout(sized, (each) => {
      if (!each.waitsForConsumer)
        return ['it has Immediate binding, so its volumes are made before any node is chosen.'];
      return each.gate === 'off' && !cluster.isTracked(each) ? ['it has turned the placement gate off.'] : [];
    }),
    'no-size/tracked': namesOf(unsized.filter((each) => cluster.needsObjects(each))),
    'no-size': namesOf(unsized.filter((each) => !cluster.needsObjects(each))),
  };
}

/** The pairs that should have an object and have none, and how many nodes are in no segment. */
function gapsOf(
  { name, allowedTopologies, settings }: ClassInfo,
  cluster: ClusterSnapshot,
): { pairs: string[]; unlabelled: number } {
  const { size, per } = settings.declared ?? {};
  if (size === undefined || per === undefined) return { pairs: [], unlabelled: 0 };
  const allowed = [...cluster.nodes.allowedBy(allowedTopologies)];
  const placed = allowed.flatMap((node) => {
    const segment = segmentOfNode(node.labels, per === PER_CLUSTER ? [] : [per]);
    return segment ? { node, segment } : [];
  });
  const uncovered = placed.filter(({ node }) => cluster.objectsOn(node, name).length === 0);
  const pairs = uncovered.map(({ segment }) => describePair(name, segment.key));
  return { pairs, unlabelled: allowed.length - placed.length };
}

/** Finds the entries in the Nodes' annotations that nothing acts on. */
export function auditNodeSizes(
  byNode: ReadonlyMap<string, NodeSizes>,
  cluster: ClusterSnapshot,
): AuditResults {
  const describe = (node: string, className: string, sizes: NodeSizes): string[] => {
    const entry = entryFor(className, sizes);
    if (typeof entry === 'object') return [`${entry.problem}.`];
    const storageClass = cluster.classes.get(className);
    if (!storageClass)
      return [
        `there is no StorageClass named "${className}".${didYouMean(className, cluster.classes.keys())}`,
      ];
    const { declared } = storageClass.settings;
    if (!declared) return [`the StorageClass ${className} needs a ${SIZE} of its own, which may be 0.`];
    const { per: key = '' } = declared;
    const value = labelValue(cluster.nodes.named(node)?.labels ?? {}, key);
    const sharing =
      value === undefined ? [] : cluster.nodes.matching([{ key, operator: 'In', values: [value] }]);
    return key === PER_CLUSTER || sharing.length > 1
      ? [`${className} has ${SIZE_PER}: ${key}, so the node shares that storage with others.`]
      : [];
  };
  const nodes = Array.from(byNode, ([name, sizes]) => ({ name, sizes }));
  return {
    'invalid-annotation/on-nodes': evidenceAbout(nodes, ({ name, sizes }) => [
      ...new Set([...sizes.keys()].flatMap((className) => describe(name, className, sizes))),
    ]),
  };
}
