// The kinds of object that use a driver's space. The publisher can watch each, and `inject` grants the roles for that.

export const USAGE_KINDS = ['volumes', 'claims', 'snapshots'] as const;
export type UsageKind = (typeof USAGE_KINDS)[number];
