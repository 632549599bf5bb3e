// Books new PVCs and expansions against the ResourceQuotas of their namespace, as the API server would.
import { readableBytes } from '../../../basics/units.ts';
import { bytesOf } from '../../../kube/quantity.ts';
import type { QuotaObject } from '../read/competition.ts';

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

function amountOf({ className, bytes, claims }: QuotaCharge, resource: string): bigint {
  const name = resource.replace(`${className}.storageclass.storage.k8s.io/`, '');
  if (name === 'requests.storage') return bytes;
  return name === 'persistentvolumeclaims' || name === 'count/persistentvolumeclaims' ? claims : 0n;
}
