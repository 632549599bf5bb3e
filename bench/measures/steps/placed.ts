// Waits for pods to get their nodes. A watch costs the API server far less than a poll of 500 pods.
import { createInterface } from 'node:readline';
import type { Client } from '../../../test/support/client.js';
import { pathOf } from '../../../test/support/kinds.js';

/** When each of so many pods in the client's namespace got its node, which is when it enters the watch. */
export async function placementTimes(client: Client, pods: number, labelSelector = ''): Promise<number[]> {
  const query = new URLSearchParams({
    watch: 'true',
    fieldSelector: 'spec.nodeName!=',
    labelSelector,
    timeoutSeconds: '900',
  });
  const watch = await client.open(
    'GET',
    `${pathOf('Pod', { namespace: client.namespace })}?${query.toString()}`,
  );
  const times: number[] = [];
  for await (const line of createInterface({ input: watch })) {
    if (line.startsWith('{"type":"ADDED"') && times.push(performance.now()) === pods) break;
  }
  watch.destroy();
  if (times.length < pods) throw new Error(`only ${times.length} of ${pods} pods got a node`);
  return times;
}
