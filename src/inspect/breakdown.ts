// Works out where the space went: what the driver reported, and what the sidecar subtracted before it published.
import { atLeastZero, readableBytes } from '../basics/units.ts';
import { headroomIn } from '../storage/capacity.ts';
import type { ClassInfo, ObjectInfo } from './sources.ts';
import type { UnboundClaim } from './unbound-claims.ts';

/** This is part of the JSON output. The published capacity is the first number less the other two. */
export interface Breakdown {
  /** It is null if the reserved bytes are unknown. */
  reportedBytes: bigint | null;
  headroomBytes: bigint;
  /** It is null if the PVCs could not be read, or if there are too many for the object to name. */
  reservedBytes: bigint | null;
  /** The sidecar never publishes less than zero, so a zero only shows that the driver reported this much or less. */
  isUpperBound: boolean;
  /** With a declared size, no driver reports anything, and the first number is the difference of these two. */
  declared?: { sizeBytes: bigint; usedBytes: bigint };
}

/** Whether the PVCs must be read to break this object's number down. */
export function namesReservations({ deductions }: ObjectInfo): boolean {
  return Boolean(deductions?.claims?.length);
}

export class Breakdowns {
  private readonly requests: ReadonlyMap<string, bigint> | undefined;

  /** `claims` is undefined if the PVCs were not read. */
  constructor(
    private readonly classes: ReadonlyMap<string, ClassInfo>,
    claims: readonly UnboundClaim[] | undefined,
  ) {
    this.requests =
      claims && new Map(claims.map(({ uid, bytes, selectedNode }) => [uid, selectedNode ? bytes : 0n]));
  }

  /** Returns undefined for an object that has no `capacity`. */
  of(object: ObjectInfo): Breakdown | undefined {
    const { capacity, size, used } = object;
    if (capacity === undefined) return undefined;
    const headroomBytes = headroomIn(object, this.classes.get(object.className));
    const reservedBytes = this.reservedIn(object);
    if (size !== undefined && used !== undefined) {
      const declared = { sizeBytes: size, usedBytes: used };
      return {
        reportedBytes: atLeastZero(size - used),
        headroomBytes,
        reservedBytes,
        isUpperBound: false,
        declared,
      };
    }
    return {
      reportedBytes: reservedBytes === null ? null : capacity + headroomBytes + reservedBytes,
      headroomBytes,
      reservedBytes,
      isUpperBound: capacity === 0n && (headroomBytes > 0n || reservedBytes !== 0n),
    };
  }

  // When a volume is created, the driver's number drops by as much as was reserved. The published number stays the
  // same, so the annotation goes on naming the PVC. Only a PVC that still has no volume counts as reserved.
  private reservedIn({ deductions }: ObjectInfo): bigint | null {
    if (!deductions || deductions.claims?.length === 0) return 0n;
    const { requests } = this;
    if (!deductions.claims || !requests) return null;
    return deductions.claims.reduce((sum, uid) => sum + (requests.get(uid) ?? 0n), 0n);
  }
}

/** How far the true number is below the published zero. Only a declared size tells. */
export function overdraftOf(breakdown: Breakdown | undefined): bigint {
  if (!breakdown?.declared) return 0n;
  const { declared, headroomBytes, reservedBytes } = breakdown;
  return atLeastZero(declared.usedBytes + headroomBytes + (reservedBytes ?? 0n) - declared.sizeBytes);
}

export function hasDeductions(breakdown: Breakdown | undefined): breakdown is Breakdown {
  return breakdown !== undefined && (breakdown.headroomBytes > 0n || breakdown.reservedBytes !== 0n);
}

/** Such as "the driver reported 40Gi, the headroom takes 20Gi, and nothing is reserved for PVCs …". */
export function describeBreakdown({
  reportedBytes,
  headroomBytes,
  reservedBytes,
  isUpperBound,
  declared,
}: Breakdown): string {
  const headroom =
    headroomBytes > 0n ? `the headroom takes ${readableBytes(headroomBytes)}` : 'there is no headroom';
  const forClaims = 'reserved for PVCs whose volumes are being created';
  if (reportedBytes === null || reservedBytes === null)
    return `${headroom}, and an unknown amount may be ${forClaims}`;
  const reported = `${isUpperBound ? 'at most ' : ''}${readableBytes(reportedBytes)}`;
  const reserved =
    reservedBytes > 0n ? `${readableBytes(reservedBytes)} is ${forClaims}` : 'nothing is reserved';
  const source = declared ? describeDeclared(declared) : `the driver reported ${reported}`;
  return `${source}, ${headroom}, and ${reserved}`;
}

export function describeDeclared({ sizeBytes, usedBytes }: NonNullable<Breakdown['declared']>): string {
  return `PVs take ${readableBytes(usedBytes, 'up')} of the declared size of ${readableBytes(sizeBytes)}`;
}
