// Finds the owner by following controller references upwards from the pod, for example to a ReplicaSet and then to its
// Deployment.
import { isRecord } from '../basics/text.ts';
import type { Api } from '../kube/client/api.ts';
import { unlessNotFound } from '../kube/client/errors.ts';
import { controllerOf, type Metadata, type OwnerReference, PODS, type Target } from '../kube/resources.ts';
import type { Throttle } from '../queue/throttle.ts';
import { type OwnerLookup, ownedBy } from './ownership.ts';

export const MAX_OWNER_LEVEL = 16;

export interface ThrottledApi {
  api: Api;
  throttle: Throttle;
}

export interface Chain {
  namespace: string;
  podName: string;
  level: number;
}

const POD_METADATA = { ...PODS, metadataOnly: true };

export async function walkChain(
  reader: ThrottledApi,
  { namespace, podName, level }: Chain,
): Promise<OwnerLookup> {
  let metadata = await readMetadata(reader, { resource: POD_METADATA, namespace, name: podName });
  if (!metadata) {
    const problem = `Pod ${namespace}/${podName} does not exist; set POD_NAME and POD_NAMESPACE from the downward API`;
    return { state: 'missing', problem };
  }
  if (metadata.deletionTimestamp)
    return { state: 'terminating', problem: `Pod ${namespace}/${podName} is terminating` };

  let link: OwnerReference = { apiVersion: 'v1', kind: 'Pod', name: podName, uid: metadata.uid };
  for (let reached = 0; reached < level; reached++) {
    // The last owner is never read, so the sidecar needs no permission for it.
    if (reached > 0) metadata = await readOwner(reader, namespace, link);
    const where = `${link.kind} ${namespace}/${link.name}`;
    if (metadata?.uid !== link.uid) {
      const fate = metadata ? `now has UID ${metadata.uid}, not ${link.uid}` : 'does not exist';
      const problem = `the owner ${where} ${fate}; re-create the pod, or lower --capacity-ownerref-level`;
      return { state: 'missing', problem };
    }
    const next = controllerOf(metadata.ownerReferences);
    if (!next) {
      const problem = `the owner chain ends at ${where}, which has no controller; lower --capacity-ownerref-level from ${level} to ${reached}`;
      return { state: 'orphaned', problem };
    }
    link = next;
  }
  return ownedBy(link);
}

/** Returns undefined if the object does not exist. */
export async function readMetadata(
  { api, throttle }: ThrottledApi,
  target: Target,
): Promise<Metadata | undefined> {
  await throttle.take();
  return (await unlessNotFound(api.get(target)))?.metadata;
}

async function readOwner(
  reader: ThrottledApi,
  namespace: string,
  { apiVersion, kind, name }: OwnerReference,
): Promise<Metadata | undefined> {
  await reader.throttle.take();
  const resources = (await unlessNotFound(reader.api.discover(apiVersion)))?.resources;
  for (const entry of Array.isArray(resources) ? resources.filter(isRecord) : []) {
    // A subresource, such as deployments/status, has the same kind as its parent and must be skipped.
    if (entry.kind !== kind || typeof entry.name !== 'string' || entry.name.includes('/')) continue;
    const resource = { apiVersion, plural: entry.name, metadataOnly: true };
    return readMetadata(reader, { resource, namespace: entry.namespaced ? namespace : undefined, name });
  }
  return undefined;
}
