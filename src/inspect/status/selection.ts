// Picks what the flags of `status` ask for.
import { FatalError } from '../../basics/errors.ts';
import { matches } from '../../kube/selectors.ts';
import type { NodeInfo } from '../../scheduling/nodes.ts';
import type { DriverFailure } from '../failures.ts';
import { noSuch } from '../prose.ts';
import type { ClusterSnapshot } from '../snapshot.ts';
import type { ClassInfo, ObjectInfo } from '../sources.ts';

export interface PublishedState {
  cluster: ClusterSnapshot;
  failures: DriverFailure[];
}

export interface StatusOptions {
  namespace?: string;
  driver?: string;
  className?: string;
  node?: string;
  /** The output has the reserved and the released bytes in it, for which PVCs and PVs must be read. */
  showsBreakdown?: boolean;
}

export function select(
  { cluster, failures }: PublishedState,
  options: StatusOptions,
): { classes: ClassInfo[]; objects: ObjectInfo[]; failures: DriverFailure[] } {
  const { classes = [], objects = [] } = cluster.lists;
  const node = selectedNode(cluster, options);
  const isWanted = (driver: string | undefined, className: string): boolean =>
    driver === (options.driver ?? driver) && className === (options.className ?? className);
  return {
    classes: classes.filter(({ provisioner, name }) => isWanted(provisioner, name)),
    objects: objects
      .filter((object) => isWanted(cluster.driverOf(object), object.className))
      .filter(({ selector }) => !node || (selector && matches(node.labels, selector))),
    failures: failures.filter(
      (failure) => isWanted(failure.driver, failure.storageClass) && isOnNode(failure, options),
    ),
  };
}

export function selectedNode(
  { nodes }: ClusterSnapshot,
  { node: name }: StatusOptions,
): NodeInfo | undefined {
  const node = nodes.named(name ?? '');
  if (name === undefined || node) return node;
  const names = nodes.all.map((each) => each.name);
  throw new FatalError(noSuch('node', name, names));
}

export function isOnNode({ node }: { node: string | null }, options: StatusOptions): boolean {
  return node === null || node === (options.node ?? node);
}
