// Looks up names in the cluster, to tell a user what they have mistyped.
import type { Resource, Target } from '../kube/resources.ts';
import { noSuch } from './prose.ts';
import type { ClusterReader } from './reader.ts';

export const NAMESPACES: Resource = { apiVersion: 'v1', plural: 'namespaces' };

/** Resolves with no names if they cannot be read, because they only serve as suggestions. */
export function readNames(reader: ClusterReader, { resource, namespace }: Target): Promise<string[]> {
  return reader
    .list({
      resource: { ...resource, metadataOnly: true },
      namespace,
      project: ({ metadata }) => metadata.name,
    })
    .catch(() => []);
}

/** Resolves with a sentence if the namespace is known not to exist. */
export async function describeMissingNamespace(
  reader: ClusterReader,
  name: string,
): Promise<string | undefined> {
  const mayExist = await reader.get({ resource: NAMESPACES, name }).then(Boolean, () => true);
  return mayExist ? undefined : noSuch('namespace', name, await readNames(reader, { resource: NAMESPACES }));
}
