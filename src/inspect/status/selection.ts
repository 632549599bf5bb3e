// Picks what the flags of `status` ask for.
import { FatalError } from '../../basics/errors.ts';
import { matches } from '../../kube/selectors.ts';
import type { NodeInfo } from '../../scheduling/nodes.ts';
import type { DriverFailure } from '../failures.ts';
import { noSuch } from '../prose.ts';
import { byName, type ClassInfo, driverOf, type ObjectInfo } from '../sources.ts';

export interface PublishedState {
  nodes: NodeInfo[];
  classes: ClassInfo[];
  objects: ObjectInfo[];
  failures: DriverFailure[];
}

export interface StatusOptions {
  namespace?: string;
  driver?: string;
  className?: string;
  node?: string;
  /** The output has the reserved bytes in it, for which the PVCs must be read. */
  showsBreakdown?: boolean;
}

export function select(state: PublishedState, options: StatusOptions): Omit<PublishedState, 'nodes'> {
  const classes = byName(state.classes);
  const nodes = byName(state.nodes);
  const node = nodes.get(options.node ?? '');
  if (options.node !== undefined && !node) throw new FatalError(noSuch('node', options.node, nodes.keys()));
  const isWanted = (driver: string | undefined, className: string): boolean =>
    driver === (options.driver ?? driver) && className === (options.className ?? className);
  return {
    classes: state.classes.filter(({ provisioner, name }) => isWanted(provisioner, name)),
    objects: state.objects
      .filter((object) => isWanted(driverOf(object, classes), object.className))
      .filter(({ selector }) => !node || (selector && matches(node.labels, selector))),
    failures: state.failures.filter(
      (failure) => isWanted(failure.driver, failure.storageClass) && isOnNode(failure, options),
    ),
  };
}

export function isOnNode({ node }: { node: string | null }, options: StatusOptions): boolean {
  return node === null || node === (options.node ?? node);
}
