// Learns of each StorageClass whether its published numbers fall by the size of a new volume. Those of a thin pool do
// not, so they set no limit to a pod's volumes together, and there is no room to hold.
import type { Clock } from '../../basics/clock.ts';
import { Emitter } from '../../basics/emitter.ts';
import type { Store } from '../../kube/informer/store.ts';
import type { Allocation } from '../../storage/gate-marks.ts';
import type { KnownClass } from '../cluster/objects.ts';

export class Allocations {
  readonly changed = new Emitter();
  /** By UID, because a StorageClass that is made anew may have other parameters. */
  private readonly lessons = new Map<string, { allocation: Allocation; fellAt: number }>();

  constructor(
    private readonly classes: Store<KnownClass>,
    private readonly clock: Clock,
  ) {}

  of(className: string): Allocation | undefined {
    // A declared size falls by each volume's request, however late its publisher is.
    if (this.classes.get(className)?.settings.declared) return 'thick';
    return this.lessons.get(this.uidOf(className))?.allocation;
  }

  /** When one of its numbers last fell for a volume. */
  lastFallOf(className: string): number {
    return this.lessons.get(this.uidOf(className))?.fellAt ?? -Infinity;
  }

  learn(className: string, allocation: Allocation): void {
    const isNews = this.of(className) !== allocation;
    const fellAt = allocation === 'thick' ? this.clock.now() : -Infinity;
    this.lessons.set(this.uidOf(className), { allocation, fellAt });
    if (isNews) this.changed.emit();
  }

  /** Takes over what another replica has learnt. */
  adopt(byUid: ReadonlyMap<string, Allocation>): void {
    this.lessons.clear();
    for (const [uid, allocation] of byUid) this.lessons.set(uid, { allocation, fellAt: -Infinity });
  }

  /** The text that `parseAllocations` reads. */
  format(): string {
    const lessons = Array.from(this.classes.entries(), ([name, { uid }]) => [uid, this.of(name)] as const);
    return JSON.stringify(Object.fromEntries(lessons.sort(([a], [b]) => (a < b ? -1 : 1))));
  }

  private uidOf(className: string): string {
    return this.classes.get(className)?.uid ?? '';
  }
}
