// What a pod takes of a node's CPU, memory and other resources, as kube-scheduler counts it.
import { interned } from '../basics/intern.ts';
import { parseMilliQuantity } from '../kube/quantity.ts';
import type { PodObject } from '../kube/resources.ts';

/** Amounts in thousandths, by the name of the resource. */
export type Resources = Readonly<Record<string, bigint>>;

type Container = NonNullable<PodObject['spec']>['containers'][number];

export function resourcesOf(quantities: Readonly<Record<string, string>> = {}): Resources {
  return Object.fromEntries(
    Object.entries(quantities).map(([name, text]) => [name, interned(parseMilliQuantity(text) ?? 0n)]),
  );
}

export function requestsOf({ spec, status }: PodObject): Resources {
  const statuses = [...(status?.initContainerStatuses ?? []), ...(status?.containerStatuses ?? [])];
  const isResizeRefused = status?.conditions?.some(
    ({ type, reason }) => type === 'PodResizePending' && reason === 'Infeasible',
  );
  // While a container is resized, the larger of its old and its new request counts.
  const requestsOfContainer = ({ name, resources }: Container): Resources => {
    const actual = statuses.find((each) => each.name === name);
    if (!actual?.resources) return positive(resources?.requests);
    const given = combine(positive(actual.resources.requests), positive(actual.allocatedResources), larger);
    return isResizeRefused ? given : combine(positive(resources?.requests), given, larger);
  };

  let [running, peak]: [Resources, Resources] = [{}, {}];
  // An init container runs beside the sidecars that were started before it.
  for (const container of spec?.initContainers ?? []) {
    const together = combine(running, requestsOfContainer(container), add);
    if (container.restartPolicy === 'Always') running = together;
    peak = combine(peak, together, larger);
  }
  for (const container of spec?.containers ?? [])
    running = combine(running, requestsOfContainer(container), add);
  const ofPod = {
    ...combine(running, peak, larger),
    ...positive({ ...spec?.resources?.requests, pods: '1' }),
  };
  return combine(ofPod, positive(spec?.overhead), add);
}

/** A request of zero fits even on a node that is overbooked. */
function positive(quantities: Readonly<Record<string, string>> | undefined): Resources {
  return Object.fromEntries(Object.entries(resourcesOf(quantities)).filter(([, amount]) => amount > 0n));
}

const add = (a: bigint, b: bigint): bigint => a + b;
const larger = (a: bigint, b: bigint): bigint => (a > b ? a : b);

export function combine(one: Resources, other: Resources, join: (a: bigint, b: bigint) => bigint): Resources {
  const names = Object.keys({ ...one, ...other });
  return Object.fromEntries(names.map((name) => [name, join(one[name] ?? 0n, other[name] ?? 0n)]));
}
