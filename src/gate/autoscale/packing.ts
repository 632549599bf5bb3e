// Packs waiting pods onto nodes, real or imagined, by their volumes and their requests.
import { sum } from '../../basics/units.ts';
import { misfitOf, type WantedVolume } from '../../scheduling/fit.ts';
import type { Resources } from '../../scheduling/resources.ts';
import type { ClassRoom, NodePool } from './pools.ts';

export interface Load {
  /** It is equal for pods that ask for the same, such as a pod and the one that its controller puts in its place. */
  shape: string;
  volumes: readonly WantedVolume[];
  requests: Resources;
  /** How many pods of its shape a node can take, for example because of a host port. It may be infinite. */
  mostPerNode: number;
}

/** A node that pods are packed onto. */
export class Bin<Pod extends Load = Load> {
  readonly pods: Pod[] = [];

  constructor(
    private readonly objectsOf: (className: string) => readonly ClassRoom[],
    /** If this is unknown, the requests are assumed to fit. */
    private readonly allocatable: Resources | undefined,
    readonly admits: (pod: Pod) => boolean = () => true,
  ) {}

  static ofPool<Pod extends Load>(
    { storage, allocatable }: NodePool,
    admits?: (pod: Pod) => boolean,
  ): Bin<Pod> {
    const objectsOf = (className: string): ClassRoom[] => [storage.get(className) ?? []].flat();
    return new Bin(objectsOf, allocatable, admits);
  }

  takes(pod: Pod): boolean {
    if (this.pods.filter(({ shape }) => shape === pod.shape).length >= pod.mostPerNode) return false;
    return this.admits(pod) && this.hasStorageFor(pod) && this.lackedResource(pod) === undefined;
  }

  hasStorageFor({ volumes }: Pod): boolean {
    const heldIn = (object: ClassRoom): bigint => {
      const pool = volumes.find(({ className }) => className === object.className)?.pool;
      const packed = this.pods.flatMap((pod) => pod.volumes.filter((volume) => volume.pool === pool));
      return sum(packed);
    };
    const misfit = misfitOf(volumes, { objectsOf: this.objectsOf, heldIn });
    return (
      !misfit ||
      (misfit.reason === 'no-room' && misfit.volumes.every(({ allocation }) => allocation === 'thin'))
    );
  }

  lackedResource({ requests }: Pod): string | undefined {
    const { allocatable, pods } = this;
    if (!allocatable) return undefined;
    return Object.entries(requests).find(([name, amount]) => {
      const total = pods.reduce((subtotal, pod) => subtotal + (pod.requests[name] ?? 0n), amount);
      return total > (allocatable[name] ?? 0n);
    })?.[0];
  }
}

/**
 * Puts each pod into the first of the bins that takes it. If none does, `open` may make another. Returns the pods that
 * are left over.
 */
export function firstFit<Pod extends Load>(
  pods: readonly Pod[],
  given: readonly Bin<Pod>[],
  open: (pod: Pod) => Bin<Pod> | undefined = () => undefined,
): Pod[] {
  const bins = [...given];
  // Bins only fill up, so one that has refused a shape need not be asked again.
  const refusalsByShape = new Map<string, number>();
  return pods.filter((pod) => {
    let index = refusalsByShape.get(pod.shape) ?? 0;
    while (bins[index]?.takes(pod) === false) index++;
    refusalsByShape.set(pod.shape, index);
    const bin = bins[index] ?? open(pod);
    if (!bin) return true;
    bins[index] = bin;
    bin.pods.push(pod);
    return false;
  });
}
