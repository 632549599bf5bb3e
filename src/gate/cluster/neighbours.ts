// Finds the pods that a pod wants to be near to or away from, and their nodes. Watching every pod of the cluster would
// take much memory, so they are listed only when the gate has to choose a node for a pod with such a wish.
import { type Clock, resolvesWithin } from '../../basics/clock.ts';
import { messageOf } from '../../basics/errors.ts';
import type { Log } from '../../basics/log.ts';
import type { Api } from '../../kube/client/api.ts';
import { listFromCache } from '../../kube/informer/list.ts';
import { PODS } from '../../kube/resources.ts';
import type { Labels } from '../../kube/selectors.ts';
import { claimKeysOf } from '../../storage/pod-claims.ts';
import type { WaitingPod } from './objects.ts';

export interface ListedPod {
  uid: string;
  namespace: string;
  labels: Labels;
  claimKeys: string[];
  nodeName?: string;
}

const READ_MS = 1000;

/** If a list fails, it returns the rest. The choice of a node is then less informed, but still valid. */
export async function readNeighbours(
  pods: readonly WaitingPod[],
  { api, clock, log }: { api: Api; clock: Clock; log: Log },
): Promise<ListedPod[]> {
  const found: ListedPod[] = [];
  const stop = new AbortController();
  // Preferences often differ only in their topology key.
  const wanted = new Map(
    pods
      .flatMap(({ preferences }) => preferences.pods)
      .map((each) => [JSON.stringify([each.selector, each.namespaces]), each]),
  );
  const reads = [...wanted.values()].flatMap(({ selector, namespaces = [undefined] }) =>
    namespaces.map((namespace) =>
      listFromCache(
        api,
        { resource: PODS, namespace, labelExpressions: selector },
        (pod) => {
          const { uid, namespace = '', labels = {} } = pod.metadata;
          if (pod.status?.phase !== 'Succeeded' && pod.status?.phase !== 'Failed')
            found.push({
              uid,
              namespace,
              labels,
              claimKeys: claimKeysOf(pod),
              nodeName: pod.spec?.nodeName,
            });
        },
        { notOlderThan: undefined, signal: stop.signal },
      ),
    ),
  );
  await resolvesWithin(clock, READ_MS, Promise.all(reads)).catch((error: unknown) =>
    log.warn("could not list the pods that a pod's affinity names", { cause: messageOf(error) }),
  );
  stop.abort();
  return found;
}
