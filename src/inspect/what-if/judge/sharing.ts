// Only one node at a time can attach a ReadWriteOnce volume, and kube-scheduler does not look at that.
import type { Placer } from '../../explain/judge/placement.ts';
import type { Newcomer, Scenario } from '../read/scenario.ts';
import type { Arrangement, Entrant } from './arrange.ts';

export interface SharedClaim {
  name: string;
  pods: [string, string];
}

/** Finds two pods that would need the same ReadWriteOnce PVC at the same time, and may get different nodes. */
export function sharedClaimIn(
  { placed, simulation }: Arrangement,
  entrants: ReadonlyMap<Newcomer, Entrant>,
  { leaving }: Scenario,
  { residents, cluster }: Placer,
): SharedClaim | undefined {
  const gone = new Set(leaving.map(({ metadata }) => metadata.uid));
  const holders = new Map<string, { name: string; node: string | undefined }>();
  const triedOwners = new Set<string>();
  for (const [{ pod, owner, frees }, entrant] of entrants) {
    const node = placed.get(entrant)?.name;
    if (!pod || !node) continue;
    const { name, uid } = pod.metadata;
    const mayGoElsewhere = (): boolean => {
      const filter = simulation.filterFor(entrant);
      return [...(entrant.within ?? cluster.nodes.all)].some(
        (other) => other.name !== node && filter.statusOn(other).fits,
      );
    };
    for (const { key, claim, isEphemeral } of entrant.claims) {
      if (isEphemeral || claim?.spec?.accessModes?.join() !== 'ReadWriteOnce') continue;
      const holder =
        holders.get(key) ??
        [...residents.users.get(key)].find((user) => user.node && user.uid !== uid && !gone.has(user.uid));
      holders.set(key, { name, node });
      if (!holder) continue;
      // What holds for one replica holds for all, and it takes a look at every node.
      if (holder.node !== node || (!triedOwners.has(owner + key) && mayGoElsewhere()))
        return { name: claim.metadata.name, pods: [holder.name, name] };
      triedOwners.add(owner + key);
    }
    for (const { metadata } of frees) gone.add(metadata.uid);
  }
  return undefined;
}
