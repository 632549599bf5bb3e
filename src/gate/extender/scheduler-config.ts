// The KubeSchedulerConfiguration that has kube-scheduler call the extender.

export interface SchedulerSetup {
  /** Where the scheduler reaches the gate. */
  url: string;
  /** The scheduler's minor version, such as 24 for Kubernetes 1.24. It is taken to be recent if it is not given. */
  minorVersion: number | undefined;
}

const FIRST_MINOR_WITH_V1 = 25;

/** `settings` are further fields of the configuration. */
export function schedulerConfiguration({ url, minorVersion }: SchedulerSetup, settings: object): object {
  const version = (minorVersion ?? Infinity) < FIRST_MINOR_WITH_V1 ? 'v1beta3' : 'v1';
  const extender = {
    urlPrefix: url,
    filterVerb: 'filter',
    preemptVerb: 'preempt',
    // The gate's authority changes with each copy, so no CA can be given, and the scheduler then verifies nothing.
    enableHTTPS: true,
    // The scheduler sends the names of nodes, and not whole Nodes.
    nodeCacheCapable: true,
    // Every pod in the cluster waits for the gate, so a gate that fails must cost little and stop none.
    ignorable: true,
    httpTimeout: '400ms',
  };
  return {
    apiVersion: `kubescheduler.config.k8s.io/${version}`,
    kind: 'KubeSchedulerConfiguration',
    ...settings,
    extenders: [extender],
  };
}
