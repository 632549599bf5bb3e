// Remembers, for each shape of pod, that nodes were ordered and what came of it. This is what keeps a node that does not
// help from being ordered again and again.
//
// It is stored in a ConfigMap, because it must outlive the gate, the pod and the placeholder. Kubernetes deletes a
// placeholder together with its node.
import { isRecord } from '../../basics/text.ts';
import type { WatchSpec } from '../../kube/informer/watcher.ts';
import * as kube from '../../kube/resources.ts';
import { GATE_NAME } from '../../storage/gate-marks.ts';
import type { PoolChoice } from './choices.ts';
import type { Patience } from './patience.ts';
import type { NodePool, PoolNode } from './pools.ts';
import type { Candidate, Survey } from './survey.ts';

interface Attempt {
  /** The node pools from which nodes were ordered. */
  pools: string[];
  /** The creation time of the newest node at that moment. The gate's own clock could be off. */
  afterSeconds: number;
  /** One of these pools has had a newer node since. */
  hasArrived: boolean;
  /** Other pods took the room that the first attempt brought. */
  isSecond: boolean;
  /** The scheduler has left room unused that the pod's volumes would fit in. */
  isPassedOver: boolean;
  /** The pools that the autoscaler would not grow. */
  declined: string[];
  /** Why no more nodes are ordered. */
  failure: string | undefined;
}

/** An attempt is forgotten when no pod of its shape has been waiting for this long. */
const MEMORY_MS = { failed: 60 * 60_000, other: 60_000 };

export function attemptsIn(namespace: string): WatchSpec<kube.ConfigMapObject, kube.ConfigMapObject> {
  return { resource: kube.CONFIG_MAPS, namespace, name: GATE_NAME, project: (object) => object };
}

export class Attempts {
  private readonly byShape = new Map<string, Attempt>();

  constructor(data: Readonly<Record<string, string>> = {}) {
    for (const [shape, text] of Object.entries(data)) {
      const attempt = parseAttempt(text);
      if (attempt) this.byShape.set(shape, attempt);
    }
  }

  /** The content of the ConfigMap. */
  get data(): Record<string, string> {
    return Object.fromEntries([...this.byShape].map(([shape, attempt]) => [shape, JSON.stringify(attempt)]));
  }

  of({ shape }: Candidate): Readonly<Attempt> | undefined {
    return this.byShape.get(shape);
  }

  /** The pod's choices, without the pools that the autoscaler would not grow. */
  untriedChoicesOf(pod: Candidate): PoolChoice[] {
    return pod.choices.filter(({ pool }) => !this.of(pod)?.declined.includes(pool.name));
  }

  /** Notes the nodes that have arrived, and forgets the attempts that have served a pod or are no longer of interest. */
  review(survey: Survey, patience: Patience): void {
    for (const [shape, attempt] of this.byShape) {
      const pod = survey.pods.find((each) => each.shape === shape);
      const arrivals = arrivalsOf(attempt, survey);
      attempt.hasArrived ||= arrivals.length > 0;
      const memoryMs = attempt.failure === undefined ? MEMORY_MS.other : MEMORY_MS.failed;
      const isOver = pod
        ? arrivals.some((node) => survey.hasServed(node, pod))
        : patience.hasLasted(`no pod of ${shape}`, memoryMs);
      if (isOver) this.byShape.delete(shape);
    }
  }

  /** Once a node has come and has not served the pod, there is one more attempt, and only if other pods took the room. */
  allowOrderFor(pod: Candidate, survey: Survey): boolean {
    const attempt = this.of(pod);
    if (!attempt?.hasArrived) return true;
    const arrivals = arrivalsOf(attempt, survey);
    return !attempt.isSecond && arrivals.length > 0 && arrivals.every((node) => survey.hasVolumes(node));
  }

  /** The pod waits for a placeholder of this pool. */
  noteWaiting(pod: Candidate, pool: NodePool, survey: Survey, isDeclined = false): void {
    const attempt = this.byShape.get(pod.shape) ?? firstAttempt(survey);
    this.byShape.set(pod.shape, attempt);
    if (!attempt.pools.includes(pool.name)) attempt.pools.push(pool.name);
    if (isDeclined && !attempt.declined.includes(pool.name)) attempt.declined.push(pool.name);
  }

  /** Another node is about to be ordered for the pod. */
  noteOrder(pod: Candidate, pool: NodePool, survey: Survey): void {
    if (this.of(pod)?.hasArrived) this.byShape.set(pod.shape, { ...firstAttempt(survey), isSecond: true });
    this.noteWaiting(pod, pool, survey);
  }

  /** The order for the pod could not be made, so a node that arrives now says nothing about it. */
  notePutOff({ shape }: Candidate): void {
    const attempt = this.byShape.get(shape);
    if (attempt && !attempt.hasArrived && !attempt.isSecond) this.byShape.delete(shape);
  }

  notePassedOver({ shape }: Candidate): void {
    const attempt = this.byShape.get(shape);
    if (attempt) attempt.isPassedOver = true;
  }

  giveUp({ shape }: Candidate, failure: string): void {
    const attempt = this.byShape.get(shape);
    if (attempt) attempt.failure = failure;
  }
}

function firstAttempt({ pools }: Survey): Attempt {
  const times = pools.flatMap(({ nodes }) => nodes.map(({ createdAtSeconds }) => createdAtSeconds));
  const afterSeconds = times.reduce((a, b) => Math.max(a, b), 0);
  return {
    pools: [],
    afterSeconds,
    hasArrived: false,
    isSecond: false,
    isPassedOver: false,
    declined: [],
    failure: undefined,
  };
}

function arrivalsOf({ pools, afterSeconds }: Attempt, survey: Survey): PoolNode[] {
  return survey.pools
    .filter(({ name }) => pools.includes(name))
    .flatMap(({ nodes }) => nodes.filter(({ createdAtSeconds }) => createdAtSeconds > afterSeconds));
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
