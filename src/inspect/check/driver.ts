// Audits whether a driver is set up so that each of its classes has an object on each of its nodes.
import { groupBy } from '../../basics/multimap.ts';
import { counted } from '../../basics/units.ts';
import { formatTerm, labelValue } from '../../kube/selectors.ts';
import type { NodeInfo } from '../../scheduling/nodes.ts';
import { type Segment, segmentOfNode } from '../../topology/segment.ts';
import { describeFailure } from '../failures.ts';
import type { NodeIndex } from '../node-index.ts';
import type { ClassInfo, ObjectInfo } from '../sources.ts';
import type { CheckFacts } from './facts.ts';
import { describePair, type Evidence, type AuditResults } from './findings.ts';
import type { ClassWithObjects } from './class-objects.ts';

interface DriverNode {
  node: NodeInfo;
  keys: string[];
  /** Undefined if the node lacks the label of a key. */
  segment: Segment | undefined;
}

export function auditDriver(
  name: string,
  classes: readonly ClassWithObjects[],
  objects: readonly ObjectInfo[],
  { nodes, drivers, registrations, failures }: CheckFacts,
): AuditResults {
  const driver = drivers.find((each) => each.name === name);
  const failing = failures.filter((failure) => failure.driver === name);
  const members = registrations.flatMap(({ driver, node: nodeName, keys }) => {
    const node = driver === name ? nodes.named(nodeName) : undefined;
    return node ? { node, keys, segment: segmentOfNode(node.labels, keys) } : [];
  });
  // Until some node has keys, all are in one segment.
  const hasTopology = members.some(({ keys }) => keys.length > 0);
  const isKeyless = ({ keys }: DriverNode): boolean => hasTopology && keys.length === 0;
  const placed = members.filter((member) => member.segment && !isKeyless(member));

  const waiting = classes.filter(({ waitsForConsumer }) => waitsForConsumer);
  const stranded = waiting.filter(
    ({ allowed }) => members.length > 0 && !members.some(({ node }) => allowed.has(node)),
  );
  const missingPairs = pairsWithoutObject(waiting, placed, nodes);
  // The sidecar is to blame only if it has something to publish.
  const publishesNothing = driver?.tracksCapacity && objects.length === 0 && missingPairs.length > 0;

  return {
    'driver-failing': {
      subjects: failing.map(({ storageClass }) => storageClass),
      details: failing.map(describeFailure),
    },
    'no-csidriver': !driver,
    'tracking-off': driver?.tracksCapacity === false,
    'no-registered-nodes': members.length === 0,
    'no-classes': classes.length === 0,
    [stranded.length === waiting.length ? 'no-class-matches-a-node' : 'class-matches-no-node']: {
      subjects: stranded.map(({ name }) => name),
      details: stranded.map(describeTopologies),
    },
    [failing.length > 0 ? 'no-objects-while-failing' : 'no-objects']: publishesNothing,
    'missing-objects': !publishesNothing && missingPairs,
    'nodes-without-keys': members.filter(isKeyless).map(({ node }) => node.name),
    'nodes-without-labels': missingLabels(members.filter(({ segment }) => !segment)),
    'only-immediate-classes': classes.length > 0 && waiting.length === 0,
  };
}

function pairsWithoutObject(
  classes: readonly ClassWithObjects[],
  members: readonly DriverNode[],
  nodes: NodeIndex,
): string[] {
  return classes.flatMap(({ name, objects, allowed }) => {
    const covered = new Set(objects.flatMap(({ selector }) => nodes.matching(selector)));
    return members
      .filter(({ node }) => allowed.has(node) && !covered.has(node))
      .map(({ segment }) => describePair(name, segment?.key));
  });
}

function missingLabels(members: readonly DriverNode[]): Evidence {
  const lacking = members.flatMap(({ node, keys }) =>
    keys.filter((key) => labelValue(node.labels, key) === undefined),
  );
  return {
    subjects: members.map(({ node }) => node.name),
    details: Array.from(
      groupBy(lacking, (key) => key),
      ([key, { length }]) => `${key} is missing on ${counted(length, 'node')}`,
    ),
  };
}

function describeTopologies({ name, allowedTopologies }: ClassInfo): string {
  return `${name} allows ${allowedTopologies.map((term) => formatTerm(term) || 'nothing').join(' or ')}`;
}
