// Finds the PVs whose node has been deleted. Their pods can run nowhere, and no capacity object shows that.
import { type VolumeObject, VOLUMES } from '../../kube/resources.ts';
import { formatTerm } from '../../kube/selectors.ts';
import { isOnNode, reachOf } from '../../scheduling/volumes.ts';
import { claimKey, classNameOf } from '../../storage/claim.ts';
import { volumeOf } from '../../storage/volume.ts';
import type { NodeIndex } from '../node-index.ts';
import type { ClusterReader } from '../reader.ts';

export interface LostVolume {
  name: string;
  className: string;
  /** Where it is, and whose it is. */
  sentence: string;
}

export async function readLostVolumes(reader: ClusterReader, nodes: NodeIndex): Promise<LostVolume[]> {
  const project = (volume: VolumeObject): LostVolume | undefined => {
    const terms = reachOf(volume);
    if (!isOnNode(volume) || terms.some((term) => nodes.matching(term).length > 0)) return undefined;
    const claim = volumeOf(volume).use === 'bound' && volume.spec?.claimRef;
    const user = claim ? `belongs to the PVC ${claimKey(claim)}` : 'has no PVC';
    const sentence = `it needs a node with ${terms.map(formatTerm).join(' or ')}, and ${user}.`;
    return { name: volume.metadata.name, className: classNameOf(volume), sentence };
  };
  return (
    (await reader.ifPossible.list({ resource: VOLUMES, project }, 'whether each PV still has its node')) ?? []
  );
}
