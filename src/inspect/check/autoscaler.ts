// With tracking off, the cluster autoscaler takes any new node to have room for any volume. Finds out whether one runs
// beside a gate that does not make up for that by ordering nodes.
import { CONFIG_MAPS } from '../../kube/resources.ts';
import { GATE_AUTOSCALER, NO_AUTOSCALER } from '../../storage/gate-marks.ts';
import type { InstalledGate } from '../gate-status.ts';
import type { ClusterReader } from '../reader.ts';
import type { ClusterSnapshot } from '../snapshot.ts';

/** The autoscaler writes this in its own namespace. */
const STATUS = 'cluster-autoscaler-status';

/** The StorageClasses whose capacity counts for nothing when nodes are added. */
export async function readIgnoredByAutoscaler(
  reader: ClusterReader,
  cluster: ClusterSnapshot,
  { annotations }: InstalledGate,
): Promise<string[]> {
  const untracked = [...cluster.classes.values()].filter((each) => cluster.reliesOnGate(each));
  if (untracked.length === 0 || annotations?.[GATE_AUTOSCALER] !== NO_AUTOSCALER) return [];
  const statuses = await reader.ifPossible.list(
    { resource: CONFIG_MAPS, fields: { 'metadata.name': STATUS }, project: () => true },
    'whether the cluster autoscaler is running',
  );
  return statuses?.length ? untracked.map(({ name }) => name) : [];
}
