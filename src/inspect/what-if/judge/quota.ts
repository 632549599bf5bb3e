// Books new PVCs and expansions against the ResourceQuotas of their namespace, as the API server would.
import { readableBytes } from '../../../basics/units.ts';
import { bytesOf } from '../../../kube/quantity.ts';
import type { PodObject } from '../../../kube/resources.ts';
import type { QuotaObject } from '../read/competition.ts';
import type { Newcomer, Scenario } from '../read/scenario.ts';

/** A negative charge is for a PVC that is deleted. */
export interface QuotaCharge {
  className: string;
  bytes: bigint;
  claims: bigint;
}

export class QuotaBook {
  private readonly limits;

  constructor(quotas: readonly QuotaObject[]) {
    // A quota with scopes is about certain pods, or about the PVCs of a VolumeAttributesClass.
    this.limits = quotas
      .filter(({ spec }) => !spec?.scopes?.length && !spec?.scopeSelector)
      .flatMap(({ metadata, spec, status }) =>
        Object.entries(spec?.hard ?? {}).map(([resource, hard]) => ({
          ...metadata,
          resource,
          left: (bytesOf(hard) ?? 0n) - (bytesOf(status?.used?.[resource]) ?? 0n),
        })),
      );
  }

  /** Books all of the charges or none. It returns why they are refused. */
  book(namespace: string | undefined, charges: readonly QuotaCharge[]): string | undefined {
    const bookings = this.limits
      .filter((limit) => limit.namespace === namespace)
      .map((limit) => ({
        limit,
        amount: charges.reduce((total, each) => total + amountOf(each, limit.resource), 0n),
      }));
    const excess = bookings.find(({ limit, amount }) => amount > 0n && amount > limit.left);
    if (!excess) {
      for (const { limit, amount } of bookings) limit.left -= amount;
      return undefined;
    }
    const { name, resource, left } = excess.limit;
    const words = resource.endsWith('storage') ? readableBytes : String;
    return `it needs ${words(excess.amount, 'up')} of ${resource}, and the ResourceQuota ${name} has ${words(left > 0n ? left : 0n)} left`;
  }
}

/** Books the new PVCs in the order in which they are made, and says of each newcomer that is refused why. */
export function refusalsByQuota(
  { newcomers, leaving }: Scenario,
  quotas: QuotaBook,
  volumesGoingWith: (pod: PodObject) => readonly Omit<QuotaCharge, 'claims'>[],
): Map<Newcomer, string> {
  const refund = (pod: PodObject): void => {
    const charges = volumesGoingWith(pod).map(({ className, bytes }) => ({
      className,
      bytes: -bytes,
      claims: -1n,
    }));
    quotas.book(pod.metadata.namespace, charges);
  };
  leaving.forEach(refund);
  const refusals = new Map<Newcomer, string>();
  const booked = new Set<string | undefined>();
  for (const newcomer of newcomers) {
    const made = newcomer.requests.filter(
      ({ isPlanned, claim }) => isPlanned && !booked.has(claim?.metadata.uid),
    );
    const charges = made.map(({ className, bytes }) => ({ className, bytes, claims: 1n }));
    const refusal = quotas.book(made[0]?.claim?.metadata.namespace, charges);
    if (refusal) refusals.set(newcomer, refusal);
    else for (const { claim } of made) booked.add(claim?.metadata.uid);
    newcomer.frees.forEach(refund);
  }
  return refusals;
}

function amountOf({ className, bytes, claims }: QuotaCharge, resource: string): bigint {
  const name = resource.replace(`${className}.storageclass.storage.k8s.io/`, '');
  if (name === 'requests.storage') return bytes;
  return name === 'persistentvolumeclaims' || name === 'count/persistentvolumeclaims' ? claims : 0n;
}
