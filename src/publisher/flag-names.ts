// Messages must speak of a flag to a user of the sidecar, and of an option to a user of the library.
// This table has each option that a message mentions.

export const FLAG_NAMES: Readonly<Record<string, string>> = {
  driver: '--csi-address',
  owner: '--capacity-owner',
  ownerLevel: '--capacity-ownerref-level',
  maxAgeMs: '--capacity-max-age',
  reserveTimeoutMs: '--capacity-reserve-timeout',
  retryStartMs: '--retry-interval-start',
  retryMaxMs: '--retry-interval-max',
  leaderElection: '--leader-election',
  'leaderElection.leaseDurationMs': '--leader-election-lease-duration',
  'leaderElection.renewDeadlineMs': '--leader-election-renew-deadline',
  'leaderElection.retryPeriodMs': '--leader-election-retry-period',
  podName: 'POD_NAME',
  namespace: 'POD_NAMESPACE',
};

/** Rewords a message from the layers below, which name the sidecar's flags and variables. */
export function withOptionNames(message: string): string {
  return message.replace(/--[a-z-]+|\bPOD_[A-Z]+/g, (flag) => {
    const option = Object.keys(FLAG_NAMES).find((name) => FLAG_NAMES[name] === flag);
    return option ? `the ${option} option` : flag;
  });
}
