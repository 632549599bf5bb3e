// Checks that a driver is set up so that each of its StorageClasses has an object for each of its nodes.
import { groupBy } from '../../basics/multimap.ts';
import { counted } from '../../basics/units.ts';
import { formatTerm, labelValue } from '../../kube/selectors.ts';
import type { NodeInfo } from '../../scheduling/nodes.ts';
import { isFlatCluster, type Segment, segmentOfNode } from '../../topology/segment.ts';
import { describeFailure, type DriverFailure } from '../failures.ts';
import { didYouMean, listedNodes } from '../prose.ts';
import { describeStoppedPublishers } from '../publishers.ts';
import type { ClusterSnapshot } from '../snapshot.ts';
import type { ClassInfo } from '../sources.ts';
import type { AuditFacts } from './audit-facts.ts';
import { describePair, type Evidence, type AuditResults } from './findings.ts';

interface DriverNode {
  node: NodeInfo;
  keys: string[];
  /** It is undefined if the node lacks the label for one of the driver's topology keys. */
  segment: Segment | undefined;
}

interface UncoveredNode extends DriverNode {
  className: string;
}

/** `classes` may be only some of the driver's StorageClasses, but `hasObjects` is about all of them. */
export function auditDriver(
  name: string,
  classes: readonly ClassInfo[],
  hasObjects: boolean,
  facts: AuditFacts,
): AuditResults {
  const { cluster, registrations = [], failures, gate, ignoredByAutoscaler = [] } = facts;
  const { nodes } = cluster;
  const driver = cluster.drivers.get(name);
  const failing = failures.filter((failure) => failure.driver === name);
  const driverNodes = registrations.flatMap(({ driver, node: nodeName, keys }) => {
    const node = driver === name ? nodes.named(nodeName) : undefined;
    return node ? { node, keys, segment: segmentOfNode(node.labels, keys) } : [];
  });
  const isFlat = isFlatCluster(
    driverNodes.filter(({ keys }) => keys.length === 0).length,
    driverNodes.length,
  );
  const isKeyless = ({ keys }: DriverNode): boolean => !isFlat && keys.length === 0;
  const placed = driverNodes.filter((member) => member.segment && !isKeyless(member));

  const waiting = classes.filter(({ waitsForConsumer }) => waitsForConsumer);
  const stranded = waiting.filter(({ allowedTopologies }) => {
    const allowed = nodes.allowedBy(allowedTopologies);
    return driverNodes.length > 0 && !driverNodes.some(({ node }) => allowed.has(node));
  });
  const uncovered = nodesWithoutObject(waiting, placed, cluster);
  const missingPairs = uncovered.map(({ className, segment }) => describePair(className, segment?.key));
  const isFailing = ({ className }: UncoveredNode): boolean =>
    failing.some(({ storageClass }) => storageClass === className);
  const isEveryClassStranded =
    stranded.length ===
    [...cluster.classes.values()].filter((each) => each.provisioner === name && each.waitsForConsumer).length;
  // The sidecar is to blame only if it has something to publish.
  const publishesNothing =
    waiting.some((each) => cluster.needsObjects(each)) && !hasObjects && missingPairs.length > 0;
  // Tracking may be off on purpose, for the gate to look at capacity in the scheduler's place.
  const leftToGate = waiting.filter((each) => cluster.reliesOnGate(each));
  const ignored = waiting.filter((each) => !cluster.needsObjects(each)).map((each) => each.name);
  const isUntracked = leftToGate.length === 0 && !driver?.tracksCapacity;
  const isInstalled = driver !== undefined || driverNodes.length > 0;

  return {
    'driver-failing': {
      subjects: failing.map(({ storageClass }) => storageClass),
      details: failing.flatMap((failure) => [
        describeFailure(failure),
        ...(hasObjects ? describeUnanswered(failure, uncovered) : []),
      ]),
    },
    [driver ? 'tracking-off' : 'no-csidriver']: isUntracked && isInstalled,
    'no-csidriver/not-installed': isUntracked &&
      !isInstalled && {
        subjects: [],
        details: [`${name} is not installed.${didYouMean(name, cluster.drivers.keys())}`],
      },
    'tracking-off/beside-the-gate': leftToGate.length > 0 && ignored,
    'gate-not-enforcing':
      gate && !['enforcing', 'unknown'].includes(gate.state) && leftToGate.map((each) => each.name),
    'autoscaler-blind': leftToGate
      .map((each) => each.name)
      .filter((each) => ignoredByAutoscaler.includes(each)),
    'no-registered-nodes': driverNodes.length === 0,
    'no-classes': classes.length === 0,
    [isEveryClassStranded ? 'no-class-matches-a-node' : 'class-matches-no-node']: {
      subjects: stranded.map(({ name }) => name),
      details: stranded.map(describeTopologies),
    },
    [failing.length > 0 ? 'no-objects/while-failing' : 'no-objects']: publishesNothing,
    [uncovered.every(isFailing) ? 'missing-objects/while-failing' : 'missing-objects']:
      !publishesNothing && missingPairs,
    'nodes-without-keys': driverNodes.filter(isKeyless).map(({ node }) => node.name),
    'nodes-without-labels': missingLabels(driverNodes.filter(({ segment }) => !segment)),
    'only-immediate-classes': classes.length > 0 && waiting.length === 0,
  };
}

export function auditPublisher(name: string, { stoppedPublishers }: AuditFacts): AuditResults {
  const stopped = stoppedPublishers.filter(({ driver }) => driver === name);
  const hasStopped = stopped.some(({ node }) => node === null);
  return {
    [hasStopped ? 'not-publishing' : 'not-publishing/on-nodes']: stopped.length > 0 && {
      subjects: hasStopped ? [name] : stopped.flatMap(({ node }) => node ?? []),
      details: describeStoppedPublishers(stopped, Date.now()),
    },
  };
}

function nodesWithoutObject(
  classes: readonly ClassInfo[],
  driverNodes: readonly DriverNode[],
  cluster: ClusterSnapshot,
): UncoveredNode[] {
  return classes.flatMap(({ name, allowedTopologies }) => {
    const allowed = cluster.nodes.allowedBy(allowedTopologies);
    return driverNodes
      .filter(({ node }) => allowed.has(node) && cluster.objectsOn(node, name).length === 0)
      .map((member) => ({ ...member, className: name }));
  });
}

/** A segment for which the driver has never answered has no object, so that is where to look for a wrong label. */
function describeUnanswered(
  { storageClass, node }: DriverFailure,
  uncovered: readonly UncoveredNode[],
): string[] {
  const affected = uncovered.filter(
    (each) => each.className === storageClass && each.node.name === (node ?? each.node.name),
  );
  return Array.from(
    groupBy(affected, ({ segment }) => segment?.key ?? ''),
    ([segment, group]) => {
      const nodes = listedNodes(group.map((each) => each.node.name));
      return `${describePair(storageClass, segment)} has no object, so the driver has not answered for that segment, which holds ${nodes}.`;
    },
  );
}

function missingLabels(driverNodes: readonly DriverNode[]): Evidence {
  const lacking = driverNodes.flatMap(({ node, keys }) =>
    keys.filter((key) => labelValue(node.labels, key) === undefined),
  );
  return {
    subjects: driverNodes.map(({ node }) => node.name),
    details: Array.from(
      groupBy(lacking, (key) => key),
      ([key, { length }]) => `${key} is missing on ${counted(length, 'node')}.`,
    ),
  };
}

function describeTopologies({ name, allowedTopologies }: ClassInfo): string {
  return `${name} allows ${allowedTopologies.map((term) => formatTerm(term) || 'nothing').join(' or ')}`;
}
