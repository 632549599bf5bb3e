// Works out what retiring some nodes would change: their pods need other nodes, and their local volumes are gone.
import { controllerOf, type PodObject, PODS, type VolumeObject } from '../../../kube/resources.ts';
import { isFinished } from '../../../scheduling/pod.ts';
import { isOnNode } from '../../../scheduling/volumes.ts';
import { claimKeysOf } from '../../../storage/pod-claims.ts';
import { isReleased } from '../../../storage/volume.ts';
import { boundVolumeOf, recreated } from '../../explain/read/question.ts';
import type { ClusterReader } from '../../reader.ts';
import type { ClusterSnapshot } from '../../snapshot.ts';
import { selectedNode } from '../../status/selection.ts';
import { readRequests } from './apply.ts';
import { emptyScenario, type Newcomer, type Scenario } from './scenario.ts';

export async function scenarioOfRetiring(
  reader: ClusterReader,
  names: readonly string[],
  cluster: ClusterSnapshot,
): Promise<Scenario> {
  if (cluster.lists.nodes) for (const node of names) selectedNode(cluster, { node });
  // A pod that has been evicted already has no node, but its volume still ties it to one of these.
  const isTied = (pod: PodObject): boolean =>
    claimKeysOf(pod)
      .flatMap((key) => cluster.volumesNaming(key))
      .some((volume) => !isReleased(volume) && isStranded(volume, names, cluster));
  const leaving: PodObject[] = [];
  for (const name of [...names, '']) {
    const project = (pod: PodObject): PodObject | undefined =>
      !isFinished(pod) && (name || isTied(pod)) ? pod : undefined;
    leaving.push(...(await reader.list({ resource: PODS, fields: { 'spec.nodeName': name }, project })));
  }

  const newcomers = leaving.flatMap(({ metadata, spec = { containers: [] } }): Newcomer | [] => {
    const { kind = 'Pod', name = metadata.name } = controllerOf(metadata.ownerReferences) ?? {};
    // These belong to their node, as a static pod does.
    if (kind === 'DaemonSet' || kind === 'Node') return [];
    // A StatefulSet makes the successor of a pod only when that is gone. Other controllers have made it by now.
    if (metadata.deletionTimestamp && kind !== 'StatefulSet') return [];
    const pod = {
      metadata: { ...metadata, deletionTimestamp: undefined },
      spec: { ...spec, nodeName: undefined },
    };
    return { role: 'named', requests: [], pod, owner: `${kind}/${name}`, frees: [] };
  });
  await readRequests(reader, newcomers, (request) => {
    const volume = boundVolumeOf(request.claim, cluster);
    const isGone = volume ? isStranded(volume, names, cluster) : names.includes(request.selectedNode ?? '');
    return request.claim && (isGone || request.isEphemeral)
      ? { ...recreated(request, cluster), isPlanned: true }
      : request;
  });
  return { ...emptyScenario(), newcomers, leaving, retiredNodes: [...names] };
}

/** Whether the volume goes with the retired nodes. */
export function isStranded(
  volume: VolumeObject,
  retired: readonly string[],
  { nodes }: ClusterSnapshot,
): boolean {
  const reaching = nodes.reaching(volume);
  return (
    isOnNode(volume) &&
    reaching.size > 0 &&
    reaching.size <= retired.length &&
    [...reaching].every(({ name }) => retired.includes(name))
  );
}
