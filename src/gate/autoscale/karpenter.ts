// Karpenter ignores a pod that has an affinity by host name. So a placeholder asks for a node that lacks the driver's
// topology label, as every node does until its driver has registered.
//
// A pool is an instance type here. Karpenter's own NodePools cut across the types, and the driver may run in only some.
import { groupBy } from '../../basics/multimap.ts';
import {
  canMatch,
  formatTerm,
  labelValue,
  matches,
  type Requirement,
  type Term,
} from '../../kube/selectors.ts';
import { blockingTaintOf, HOSTNAME } from '../../scheduling/nodes.ts';
import type { Autoscaler, Targeting } from './autoscaler.ts';
import type { PodNeeds } from './needs.ts';
import type { NodePool, PoolNode } from './pools.ts';
import { lastingTaintsOf } from './taints.ts';

const NODE_POOL = 'karpenter.sh/nodepool';
/** Karpenter refuses these labels in an affinity, or sets them itself. */
const RESERVED_KEY = /^([^/]+\.)?(kubernetes\.io|karpenter\.sh)\//;

export const KARPENTER: Autoscaler = {
  title: 'Karpenter',
  hasUniformPools: false,
  copiesCapacity: false,
  removesEmptyNodes: true,
  placeholderAnnotations: { 'karpenter.sh/do-not-disrupt': 'true' },
  actsFor: () => true,

  verdictOf({ reason, source, reportingComponent }) {
    // kube-scheduler records FailedScheduling on every placeholder too.
    if (![source?.component, reportingComponent].includes('karpenter')) return undefined;
    if (reason === 'Nominated') return 'accepted';
    return reason === 'FailedScheduling' ? 'declined' : undefined;
  },

  targetingOf,

  isOutdated(declined, current) {
    const nodePoolsOf = (terms: readonly Term[]): string =>
      terms.map((term) => formatTerm(term.filter(({ key }) => key === NODE_POOL))).join(' ');
    return nodePoolsOf(declined) !== nodePoolsOf(current);
  },
};

/** What the existing nodes show of the driver of some StorageClasses. */
interface Driver {
  /** The NodePools in which it runs, and those that have nodes without it. Nothing is known of an empty NodePool. */
  present: string[];
  absent: string[];
  /** The labels by which its capacity objects tell the nodes apart. It is undefined if no node has the driver. */
  keys: string[] | undefined;
  /** The one of those that a placeholder can use. */
  key: string | undefined;
}

function targetingOf(nodes: readonly PoolNode[], ordered: ReadonlySet<string>): Targeting {
  const drivers = new Map<string, Driver>();
  const driverFor = ({ volumes }: PodNeeds): Driver => {
    const classNames = [...new Set(volumes.map(({ className }) => className))].sort();
    const hasDriver = ({ whenEmpty }: PoolNode): boolean => classNames.every((name) => whenEmpty.has(name));
    const driver = drivers.get(classNames.join()) ?? {
      ...sortNodePools(nodes, hasDriver, ordered),
      ...topologyOf(nodes, classNames),
    };
    drivers.set(classNames.join(), driver);
    return driver;
  };
  const hasAnyDriver = ({ whenEmpty }: PoolNode): boolean => whenEmpty.size > 0;
  const { absent } = sortNodePools(nodes, hasAnyDriver, ordered);

  return {
    members: nodes.filter((node) => hasAnyDriver(node) || !absent.includes(nodePoolOf(node))),

    objectionTo(pod) {
      const { keys, key } = driverFor(pod);
      if (!keys || key) return undefined;
      return keys.includes(HOSTNAME)
        ? `the driver's only topology key is the host name, ${HOSTNAME}, by which no node can be ordered from Karpenter`
        : 'the driver has no topology key of its own that tells its nodes apart, so no node can be ordered from Karpenter';
    },

    affinityFor(pod, pool, terms) {
      const driver = driverFor(pod);
      const scoped = withNodePools(terms, driver, hasSuitableNode(pool, pod, terms));
      // Karpenter tries the terms in their order, so all that have DoesNotExist come first.
      return newNodeTerms(pool, driver.key).flatMap((isNew) => scoped.map((term) => [...term, ...isNew]));
    },
  };
}

/**
 * Karpenter plans with the first term. The second lets kube-scheduler bind the placeholder if the driver registers first.
 * With that one alone, Karpenter would give the new node a random value, and the driver could not register.
 */
function newNodeTerms({ nodes }: NodePool, key: string | undefined): Term[] {
  if (key === undefined) return [[]];
  const values = nodes.flatMap(({ labels }) => labelValue(labels, key) ?? []);
  const isAnother = values.length > 0 ? { key, operator: 'NotIn', values } : { key, operator: 'Exists' };
  return [[{ key, operator: 'DoesNotExist' }], [isAnother]];
}

/**
 * Prefers the NodePools that are known to have the driver. An empty NodePool may have it too, but is risked only if no node
 * shows that a known one can serve the pod. Karpenter silently ignores a pod whose first term leaves no NodePool, so such
 * terms are left out.
 */
function withNodePools(terms: readonly Term[], { present, absent }: Driver, isKnownEnough: boolean): Term[] {
  const allows = (term: Term, name: string): boolean => canMatch({ [NODE_POOL]: name }, [term]);
  const preferred = terms.flatMap((term) => {
    const values = present.filter((name) => name !== '' && allows(term, name));
    return values.length > 0 ? [[...term, { key: NODE_POOL, operator: 'In', values }]] : [];
  });
  if (isKnownEnough) return preferred;

  const values = absent.filter((name) => name !== '');
  const notAbsent: Requirement[] = [
    { key: NODE_POOL, operator: 'Exists' },
    ...(values.length > 0 ? [{ key: NODE_POOL, operator: 'NotIn', values }] : []),
  ];
  const leavesSome = (term: Term): boolean => {
    const named = term.find(({ key, operator }) => key === NODE_POOL && operator === 'In')?.values;
    return (named ?? ['any/other']).some((name) => allows([...term, ...notAbsent], name));
  };
  return [...preferred, ...terms.filter(leavesSome).map((term) => [...term, ...notAbsent])];
}

function hasSuitableNode({ samples }: NodePool, pod: PodNeeds, terms: readonly Term[]): boolean {
  return samples.some(
    (node) =>
      nodePoolOf(node) !== '' &&
      pod.volumes.every(({ className }) => node.whenEmpty.has(className)) &&
      terms.some((term) => matches(node.labels, term)) &&
      !blockingTaintOf({ ...node, spec: { taints: lastingTaintsOf(node) } }, pod.tolerations),
  );
}

function sortNodePools(
  nodes: readonly PoolNode[],
  hasDriver: (node: PoolNode) => boolean,
  ordered: ReadonlySet<string>,
): Pick<Driver, 'present' | 'absent'> {
  const groups = [...groupBy(nodes, nodePoolOf)];
  const present = groups.flatMap(([name, own]) => (own.some(hasDriver) ? name : [])).sort();
  const isNoneKnown = present.every((name) => name === '');
  // A young node may get the driver yet. That is worth waiting for if it was ordered, or if there is no better hope.
  const isStarting = (own: readonly PoolNode[]): boolean =>
    own.some(({ name, isNew }) => isNew && ordered.has(name)) ||
    (isNoneKnown && own.every(({ isNew }) => isNew));
  const absent = groups.flatMap(([name, own]) => (present.includes(name) || isStarting(own) ? [] : name));
  return { present, absent: absent.sort() };
}

function topologyOf(nodes: readonly PoolNode[], classNames: readonly string[]): Pick<Driver, 'keys' | 'key'> {
  const rooms = nodes.flatMap(({ whenEmpty }) => classNames.flatMap((name) => whenEmpty.get(name) ?? []));
  const uses = groupBy(
    rooms.flatMap(({ nodeKeys = [] }) => nodeKeys),
    (key) => key,
  );
  // A label such as a rack's singles out a node now and then, and the driver's own does so always.
  const keys = [...uses].sort(([, a], [, b]) => b.length - a.length).map(([key]) => key);
  return { keys: rooms.length > 0 ? keys : undefined, key: keys.find((key) => !RESERVED_KEY.test(key)) };
}

/** It is empty for a node that Karpenter does not manage. */
function nodePoolOf({ labels }: PoolNode): string {
  return labelValue(labels, NODE_POOL) ?? '';
}
