// Tells a volume that the provisioner cannot make from one that is only slow. Only the PVC's Events show the difference.
// The permission to list them is optional, and without it every volume counts as slow.
import { type Clock, resolvesWithin } from '../../basics/clock.ts';
import { batched } from '../../basics/coalesce.ts';
import { messageOf } from '../../basics/errors.ts';
import type { Log } from '../../basics/log.ts';
import type { Api } from '../../kube/client/api.ts';
import { list } from '../../kube/informer/list.ts';
import { type EventObject, EVENTS } from '../../kube/resources.ts';
import { PROVISIONING_FAILED, timeOf } from '../../storage/events.ts';

/** For each PVC whose last attempt has failed for good, by its UID: when that was, in milliseconds since 1970. */
export type ReadFailures = (namespace: string) => Promise<ReadonlyMap<string, number>>;

// After these errors, csi-provisioner takes the driver to be still at work.
const STILL_WORKING = /code = (DeadlineExceeded|Aborted|Unavailable|Canceled)|context deadline exceeded/;
const READ_MS = 3000;

export function failureReader({ api, clock, log }: { api: Api; clock: Clock; log: Log }): ReadFailures {
  let hasWarned = false;
  // A burst of slow volumes shares one list.
  return batched(async ([first, second]: string[]) => {
    const latest = new Map<string, EventObject>();
    const keepLatest = (event: EventObject): void => {
      const uid = event.involvedObject.uid ?? '';
      if (timeOf(event) >= timeOf(latest.get(uid) ?? event)) latest.set(uid, event);
    };
    const namespace = second === undefined ? first : undefined;
    const collection = { resource: EVENTS, namespace, fields: { reason: PROVISIONING_FAILED } };
    const stop = new AbortController();
    try {
      await resolvesWithin(clock, READ_MS, list(api, collection, keepLatest, { signal: stop.signal }));
    } catch (error) {
      if (!hasWarned)
        log.warn('could not list Events, so a volume that fails holds room like one that is slow', {
          cause: messageOf(error),
        });
      hasWarned = true;
    }
    stop.abort();
    const final = [...latest].filter(([, { message = '' }]) => !STILL_WORKING.test(message));
    return new Map(final.map(([uid, event]) => [uid, timeOf(event)]));
  });
}
