// Makes the Node the owner of its objects.
import { NODES, type Stored } from '../kube/resources.ts';
import { Informers } from '../kube/informer/informers.ts';
import { Store } from '../kube/informer/store.ts';
import type { WatchContext, WatchSpec } from '../kube/informer/watcher.ts';
import { type ThrottledApi, readMetadata } from './chain.ts';
import { type OwnerLookup, ownedBy } from './ownership.ts';
import type { Owner } from './tracker.ts';

export async function findNode(reader: ThrottledApi, name: string): Promise<OwnerLookup> {
  const metadata = await readMetadata(reader, { resource: NODES, name });
  // A Node may return, so even at the start its absence is no reason to exit.
  if (!metadata || metadata.deletionTimestamp)
    return { state: 'terminating', problem: `Node ${name} is gone or being deleted` };
  return ownedBy({ apiVersion: 'v1', kind: 'Node', name, uid: metadata.uid });
}

/** Watches the Node, and has the owner looked up again when the Node is deleted or returns. */
export function followNode(name: string, owner: Owner, context: WatchContext): void {
  const uids = new Store<string>();
  const spec: WatchSpec<Stored, string> = {
    resource: NODES,
    name,
    // The watch only prompts a look-up, which reads the Node itself.
    fromCache: true,
    project: ({ metadata }) => (metadata.deletionTimestamp ? undefined : metadata.uid),
  };
  const compare = (): void => {
    const known = owner.current.state === 'owned' ? owner.current.owner.uid : undefined;
    if (uids.get(name) !== known) void owner.recheck();
  };
  uids.changed.on(compare);
  new Informers(context).start(spec, uids).listed.on(compare);
}
