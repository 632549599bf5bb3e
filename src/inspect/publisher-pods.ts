// Tells from a pod's spec which of its containers publish capacity, and from its status whether they are ready.
import type { V1Container, V1PodSpec } from '@kubernetes/client-node';
import { parseGoBoolean } from '../basics/go-boolean.ts';
import { type PodObject, PODS } from '../kube/resources.ts';
import type { OptionalReader } from './reader.ts';
import type { WorkloadObject } from './workloads.ts';

type Container = Pick<V1Container, 'name' | 'image' | 'command' | 'args'>;
type PodSpec = Pick<V1PodSpec, 'containers' | 'initContainers'>;

export interface PublisherContainer {
  name: string;
  /** Otherwise it is csi-provisioner. */
  isOurs: boolean;
  holdsOurLease: boolean;
  /** It is set for a publisher of declared sizes. */
  provisioner: string | undefined;
}

/** A driver that uses the library has no such container. */
export function publishersIn(spec: PodSpec | undefined): PublisherContainer[] {
  return [...(spec?.initContainers ?? []), ...(spec?.containers ?? [])].flatMap((container) => {
    const { name, image = '' } = container;
    const mode = valueOf('capacity-controller-deployment-mode', container);
    if (mode === undefined ? !isOn('enable-capacity', container) : mode === 'none') return [];
    const isOurs = mode !== undefined || `${name} ${image}`.includes('csi-capacity');
    return {
      name,
      isOurs,
      holdsOurLease: isOurs && isOn('leader-election', container) !== false,
      provisioner: isOurs ? valueOf('provisioner', container) : undefined,
    };
  });
}

/** The last one counts. A flag that is followed by another, or by nothing, has the value "true". */
function valueOf(flag: string, { command = [], args = [] }: Container): string | undefined {
  const words = [...command, ...args];
  const index = words.findLastIndex((word) => /^--?([^=]+)/.exec(word)?.[1] === flag);
  if (index < 0) return undefined;
  const [word = '', next = '-'] = words.slice(index);
  return /=(.*)/.exec(word)?.[1] ?? (next.startsWith('-') ? 'true' : next);
}

/** Returns undefined if the spec does not tell, as when the value is a variable. */
function isOn(flag: string, container: Container): boolean | undefined {
  return parseGoBoolean(valueOf(flag, container) ?? 'false');
}

export function readPodsOf(
  reader: OptionalReader,
  { metadata, spec }: WorkloadObject,
  unknown: string,
): Promise<PodObject[] | undefined> {
  const { matchLabels: labels, matchExpressions: labelExpressions } = spec?.selector ?? {};
  const project = (pod: PodObject): PodObject => pod;
  return reader.list(
    { resource: PODS, namespace: metadata.namespace, labels, labelExpressions, project },
    unknown,
  );
}

export function readinessOf({
  status,
}: PodObject): { status: string; lastTransitionTime?: string } | undefined {
  return status?.conditions?.find(({ type }) => type === 'Ready');
}

/** A pod that is not ready still publishes if only some other container is at fault. */
export function isPublishing(pod: PodObject): boolean {
  if (readinessOf(pod)?.status === 'True') return true;
  const publishers = publishersIn(pod.spec).map(({ name }) => name);
  const containers = pod.status?.containerStatuses ?? [];
  // When a node stops answering, its pods become unready while all their containers still look ready.
  return (
    containers.some(({ ready }) => !ready) &&
    containers.some(({ name, ready }) => ready && publishers.includes(name))
  );
}
