// What a pod takes of a node's CPU, memory and other resources, as kube-scheduler counts it.
import { interned } from '../basics/intern.ts';
import { parseMilliQuantity } from '../kube/quantity.ts';
import type { PodObject } from '../kube/resources.ts';

/** Amounts in thousandths, by the name of the resource. */
export type Resources = Readonly<Record<string, bigint>>;

export function resourcesOf(quantities: Readonly<Record<string, string>> = {}): Resources {
  const amounts = Object.entries(quantities).map(
    ([name, text]) => [name, interned(parseMilliQuantity(text) ?? 0n)] as const,
  );
  return Object.fromEntries(amounts.filter(([, amount]) => amount > 0n));
}

export function requestsOf({ spec }: PodObject): Resources {
  let [running, peak]: [Resources, Resources] = [{}, {}];
  // An init container runs beside the sidecars that were started before it.
  for (const { resources, restartPolicy } of spec?.initContainers ?? []) {
    const together = combine(running, resourcesOf(resources?.requests), add);
    if (restartPolicy === 'Always') running = together;
    peak = combine(peak, together, larger);
  }
  for (const { resources } of spec?.containers ?? [])
    running = combine(running, resourcesOf(resources?.requests), add);
  const ofPod = {
    ...combine(running, peak, larger),
    ...resourcesOf({ ...spec?.resources?.requests, pods: '1' }),
  };
  return combine(ofPod, resourcesOf(spec?.overhead), add);
}

const add = (a: bigint, b: bigint): bigint => a + b;
const larger = (a: bigint, b: bigint): bigint => (a > b ? a : b);

function combine(one: Resources, other: Resources, join: (a: bigint, b: bigint) => bigint): Resources {
  const names = Object.keys({ ...one, ...other });
  return Object.fromEntries(names.map((name) => [name, join(one[name] ?? 0n, other[name] ?? 0n)]));
}
