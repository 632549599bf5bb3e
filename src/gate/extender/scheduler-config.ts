// The KubeSchedulerConfiguration that has kube-scheduler call the extender.

export interface SchedulerSetup {
  /** Where the scheduler reaches the gate. */
  url: string;
  schedulerName: string;
  /** The scheduler's minor version, such as 24 for Kubernetes 1.24. It is taken to be recent if it is not given. */
  minorVersion: number | undefined;
  /** Without this, the scheduler verifies nothing. A gate that makes its own certificate has no lasting authority to give. */
  tlsConfig: { caData: string; serverName?: string } | undefined;
}

const FIRST_MINOR_WITH_V1 = 25;

/** `settings` are further fields of the configuration. */
export function schedulerConfiguration(
  { url, schedulerName, minorVersion, tlsConfig }: SchedulerSetup,
  settings: object,
): object {
  const version = (minorVersion ?? Infinity) < FIRST_MINOR_WITH_V1 ? 'v1beta3' : 'v1';
  const extender = {
    urlPrefix: url,
    filterVerb: 'filter',
    preemptVerb: 'preempt',
    prioritizeVerb: 'prioritize',
    // That of the scheduler's own StorageCapacityScoring.
    weight: 1,
    enableHTTPS: true,
    ...(tlsConfig && { tlsConfig }),
    // The scheduler sends the names of nodes, and not whole Nodes.
    nodeCacheCapable: true,
    // Every pod in the cluster waits for the gate, so a gate that fails must cost little and stop none.
    ignorable: true,
    httpTimeout: '400ms',
  };
  // By default, preemption looks at a random sample of the nodes. The gate may reject them all, and cannot make the
  // scheduler draw another.
  const preemption = { name: 'DefaultPreemption', args: { minCandidateNodesPercentage: 100 } };
  return {
    apiVersion: `kubescheduler.config.k8s.io/${version}`,
    kind: 'KubeSchedulerConfiguration',
    ...settings,
    profiles: [{ schedulerName, pluginConfig: [preemption] }],
    extenders: [extender],
  };
}
