// Finds the pods that a pod must or wants to be near to or away from, and their nodes. Watching every pod of the cluster
// would take much memory, so they are listed only when the gate has to choose a node for a pod with such a rule.
import { type Clock, resolvesWithin } from '../../basics/clock.ts';
import { messageOf } from '../../basics/errors.ts';
import type { Log } from '../../basics/log.ts';
import type { Api } from '../../kube/client/api.ts';
import { type Collection, listFromCache } from '../../kube/informer/list.ts';
import { type PodObject, PODS } from '../../kube/resources.ts';
import { isFinished, type PodTerm, type Resident, residentOf, termsOfPod } from '../../scheduling/pod.ts';
import type { WaitingPod } from './objects.ts';

export interface ListedPod extends Resident {
  uid: string;
  nodeName?: string | undefined;
}

export interface ListedPods {
  pods: readonly ListedPod[];
  /** If a list has failed, the choice of a node is less informed, but the scheduler still checks it. */
  isComplete: boolean;
}

export const NOT_LISTED: ListedPods = { pods: [], isComplete: false };

const READ_MS = 1000;

export function neighbourTermsOf(pod: WaitingPod): PodTerm[] {
  return [...termsOfPod(pod), ...pod.preferences.pods].filter(({ selector }) => selector);
}

/** It makes each list only once, so it serves one decision or one round of offers. */
export class NeighbourReader {
  private readonly lists = new Map<string, Promise<ListedPod[] | undefined>>();

  constructor(private readonly context: { api: Api; clock: Clock; log: Log }) {}

  async read(pods: readonly WaitingPod[]): Promise<ListedPods> {
    const reads = pods.flatMap(neighbourTermsOf).flatMap(({ selector, namespaces, namespaceSelector }) =>
      (namespaceSelector ? [undefined] : namespaces).map((namespace) => {
        const key = JSON.stringify([selector, namespace]);
        const read =
          this.lists.get(key) ?? this.list({ resource: PODS, namespace, labelExpressions: selector });
        this.lists.set(key, read);
        return read;
      }),
    );
    const lists = await Promise.all(new Set(reads));
    return { pods: lists.flatMap((list) => list ?? []), isComplete: lists.every(Boolean) };
  }

  private async list(collection: Collection<PodObject>): Promise<ListedPod[] | undefined> {
    const { api, clock, log } = this.context;
    const [found, stop]: [ListedPod[], AbortController] = [[], new AbortController()];
    const keep = (pod: PodObject): void => {
      if (!isFinished(pod))
        found.push({ ...residentOf(pod), uid: pod.metadata.uid, nodeName: pod.spec?.nodeName });
    };
    try {
      const read = listFromCache(api, collection, keep, { notOlderThan: undefined, signal: stop.signal });
      return (await resolvesWithin(clock, READ_MS, read)) ? found : undefined;
    } catch (error) {
      log.warn("could not list the pods that a pod's affinity names", { cause: messageOf(error) });
      return undefined;
    } finally {
      stop.abort();
    }
  }
}
