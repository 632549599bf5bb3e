// Remembers, for each shape of pod, that nodes were ordered and what came of it. This is what keeps a node that does not
// help from being ordered again and again.
//
// It is stored in a ConfigMap, because it must outlive the gate, the pod and the placeholder. Kubernetes deletes a
// placeholder together with its node.
import { isRecord } from '../../basics/text.ts';
import type { WatchSpec } from '../../kube/informer/watcher.ts';
import * as kube from '../../kube/resources.ts';
import { canMatch } from '../../kube/selectors.ts';
import { GATE_NAME } from '../../storage/gate-marks.ts';
import type { PoolChoice } from './choices.ts';
import type { NodePool, PoolNode } from './pools.ts';
import type { Candidate, Survey } from './survey.ts';
import { hasStartupTaint, isNotReady } from './taints.ts';
import type { Observation, Timers } from './timers.ts';

/** This is a stored format. */
interface Attempt {
  /** The node pools from which nodes were ordered. */
  readonly pools: readonly string[];
  /** The creation time of the newest node at that moment. The gate's own clock could be off. */
  readonly afterSeconds: number;
  /** One of these pools has had a newer node since. */
  readonly hasArrived: boolean;
  /** Other pods took the room that the first attempt brought, or its node never finished starting. */
  readonly isSecond: boolean;
  /** The scheduler has left room unused that the pod's volumes would fit in. */
  readonly isPassedOver: boolean;
  /** The pools that the autoscaler would not grow. */
  readonly declined: readonly string[];
  /** Why no more nodes are ordered. */
  readonly failure: string | undefined;
}

/** By shape. */
export type Attempts = ReadonlyMap<string, Attempt>;

/** What a round has decided about a pod. */
export type OrderOutcome = { pod: Candidate } & (
  | { kind: 'passed-over' }
  /** Its order could not be made, so a node that arrives now says nothing about it. */
  | { kind: 'put-off' }
  | { kind: 'ordered'; pool: NodePool }
  | { kind: 'waiting'; pool: NodePool; isDeclined: boolean }
  | { kind: 'failed'; failure: string }
);

export function attemptsIn(namespace: string): WatchSpec<kube.ConfigMapObject, kube.ConfigMapObject> {
  return { resource: kube.CONFIG_MAPS, namespace, name: GATE_NAME, project: (object) => object };
}

export function parseAttempts(data: Readonly<Record<string, string>> = {}): Attempts {
  return new Map(
    Object.entries(data).flatMap(([shape, text]) => {
      const attempt = parseAttempt(text);
      return attempt ? [[shape, attempt]] : [];
    }),
  );
}

export function formatAttempts(attempts: Attempts): Record<string, string> {
  return Object.fromEntries([...attempts].map(([shape, attempt]) => [shape, JSON.stringify(attempt)]));
}

/** The pools to order from now. Once the autoscaler has declined them all, the pod waits in the smallest. */
export function openChoicesOf({ shape, choices }: Candidate, attempts: Attempts): PoolChoice[] {
  const untried = choices.filter(({ pool }) => !attempts.get(shape)?.declined.includes(pool.name));
  return untried.length > 0 ? untried : choices.slice(0, 1);
}

/** Once a node has come and has not served the pod, there is one more attempt, and only if the next node may do better. */
export function allowsOrder(pod: Candidate, attempts: Attempts, survey: Survey): boolean {
  const attempt = attempts.get(pod.shape);
  if (!attempt?.hasArrived) return true;
  const arrivals = arrivalsOf(attempt, pod, survey);
  const wasUnlucky = (node: PoolNode): boolean => survey.hasVolumes(node) || hasStartupTaint(node);
  return !attempt.isSecond && arrivals.length > 0 && arrivals.every(wasUnlucky);
}

/** Notes the nodes that have arrived, and forgets the attempts that have served a pod or are no longer of interest. */
export function reviewAttempts(
  stored: Attempts,
  survey: Survey,
  timers: Timers,
): { attempts: Attempts; observations: Observation[] } {
  const podsByShape = new Map(survey.pods.map((pod) => [pod.shape, pod]));
  const attempts = new Map<string, Attempt>();
  const observations: Observation[] = [];
  for (const [shape, before] of stored) {
    const pod = podsByShape.get(shape);
    const arrivals = arrivalsOf(before, pod, survey);
    let attempt = { ...before, hasArrived: before.hasArrived || arrivals.length > 0 };
    if (!pod) {
      const fact = attempt.failure === undefined ? 'shapeHasNoPod' : 'failedShapeHasNoPod';
      observations.push([fact, [shape]]);
      if (timers.hasLasted(fact, shape)) continue;
    } else if (arrivals.some((node) => survey.hasServed(node, pod))) {
      continue;
    } else if (
      pod.choices.length > 0 &&
      pod.choices.every(({ pool }) => before.declined.includes(pool.name))
    ) {
      // No node was added for this pod, so those that other pods have filled do not use up its attempts.
      if (arrivals.length > 0 && arrivals.every((node) => survey.hasVolumes(node)))
        attempt = { ...attempt, afterSeconds: newestSeconds(survey), hasArrived: false };
      if (timers.hasLasted('shapeIsDeclinedEverywhere', shape)) attempt = { ...attempt, declined: [] };
      else observations.push(['shapeIsDeclinedEverywhere', [shape]]);
    }
    attempts.set(shape, attempt);
  }
  return { attempts, observations };
}

/** The outcomes are applied in their order. */
export function recordOutcomes(
  before: Attempts,
  outcomes: readonly OrderOutcome[],
  survey: Survey,
): Attempts {
  const attempts = new Map(before);
  const first: Attempt = {
    pools: [],
    afterSeconds: newestSeconds(survey),
    hasArrived: false,
    isSecond: false,
    isPassedOver: false,
    declined: [],
    failure: undefined,
  };
  for (const outcome of outcomes) {
    const attempt = next(attempts.get(outcome.pod.shape), outcome, first);
    if (attempt) attempts.set(outcome.pod.shape, attempt);
    else attempts.delete(outcome.pod.shape);
  }
  return attempts;
}

function next(attempt: Attempt | undefined, outcome: OrderOutcome, first: Attempt): Attempt | undefined {
  const including = (names: readonly string[], { name }: NodePool): readonly string[] =>
    names.includes(name) ? names : [...names, name];
  switch (outcome.kind) {
    case 'passed-over':
      return attempt && { ...attempt, isPassedOver: true };
    case 'put-off':
      return attempt?.hasArrived || attempt?.isSecond ? attempt : undefined;
    case 'ordered': {
      const current = attempt?.hasArrived ? { ...first, isSecond: true } : (attempt ?? first);
      return { ...current, pools: including(current.pools, outcome.pool) };
    }
    case 'waiting': {
      const current = attempt ?? first;
      const declined = outcome.isDeclined ? including(current.declined, outcome.pool) : current.declined;
      return { ...current, pools: including(current.pools, outcome.pool), declined };
    }
    case 'failed':
      return attempt && { ...attempt, failure: outcome.failure };
  }
}

function newestSeconds({ pools }: Survey): number {
  const times = pools.flatMap(({ nodes }) => nodes.map(({ createdAtSeconds }) => createdAtSeconds));
  return times.reduce((a, b) => Math.max(a, b), 0);
}

/** A node says nothing about the attempt if the pod did not ask for such a node, or while its machine may still fail to boot. */
function arrivalsOf(
  { pools, afterSeconds }: Attempt,
  pod: Candidate | undefined,
  survey: Survey,
): PoolNode[] {
  return survey.pools
    .filter(({ name }) => pools.includes(name))
    .flatMap((pool) => {
      const terms = pod?.choices.find((choice) => choice.pool === pool)?.terms ?? [];
      return pool.nodes.filter(
        (node) =>
          node.createdAtSeconds > afterSeconds &&
          canMatch(node.labels, terms) &&
          !(node.isNew && isNotReady(node)),
      );
    });
}

function parseAttempt(text: string): Attempt | undefined {
  let note: unknown;
  try {
    note = JSON.parse(text);
  } catch {
    return undefined;
  }
  if (!isRecord(note)) return undefined;
  const namesIn = (list: unknown): string[] => (Array.isArray(list) ? list.map(String) : []);
  return {
    pools: namesIn(note.pools),
    afterSeconds: Number(note.afterSeconds) || 0,
    hasArrived: note.hasArrived === true,
    isSecond: note.isSecond === true,
    isPassedOver: note.isPassedOver === true,
    declined: namesIn(note.declined),
    failure: typeof note.failure === 'string' ? note.failure : undefined,
  };
}
