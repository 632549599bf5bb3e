// Writes the summary of what was done to a workload, and the warnings about what may go wrong with it.
import { kubeconfigOf } from './container.ts';
import type { Plan } from './plan.ts';
import { isOnHostNetwork, stalledUpdateOf } from './port.ts';
import { hasCapacityOn, type InjectTarget } from './targets.ts';
import { type EventsScope, roleName } from './roles.ts';
import type { Workload } from './workload.ts';
import { type IndexKeys, kindOf, type Manifests } from '../yaml/manifests.ts';

export function summaryOf(
  target: InjectTarget,
  { setup, user, resources, namespace }: Plan,
  events: EventsScope,
): string[] {
  const { workload, provisioner, sidecar } = target;
  const done = [
    ...(hasCapacityOn(provisioner) ? [`turned capacity off in ${provisioner.get('name').text ?? ''}`] : []),
    sidecar ? 'has the sidecar already, which now follows the flags' : 'added the sidecar',
  ];
  const owner = setup.owner === 'node' ? 'Node' : (workload.chain[setup.owner] ?? `level ${setup.owner}`);
  const traits = [
    `${setup.isLocal ? 'local' : 'central'} mode${setup.lease ? ' with election' : ''}`,
    setup.owner === -1 ? 'no owner' : `owner ${owner}`,
    ...(setup.socketPath === undefined ? [] : [`socket ${setup.socketPath}`]),
    user === 'none' ? 'no fixed user' : `user ${user}`,
    ...(provisioner.get('securityContext', 'privileged').boolean ? ['privileged'] : []),
    `port ${setup.port}`,
  ];
  const amounts = (['requests', 'limits'] as const).map((part) => {
    const list = Object.entries(resources[part]).map((entry) => entry.join('='));
    return `--${part} ${list.join() || 'cpu=none,memory=none'}`;
  });
  return [
    `${workload.title}: ${done.join(', and ')}`,
    `  ${traits.join(', ')}`,
    `  ${amounts.join(' ')}; set others if a LimitRange or a ResourceQuota forbids these`,
    `  roles ${roleName(workload, namespace)}, for the service account ${namespace}/${workload.serviceAccount}`,
    ...(events === 'cluster'
      ? ['  the roles permit Events in all namespaces; --events=none leaves that out']
      : []),
  ];
}

export function* warningsOf(target: InjectTarget, plan: Plan, manifests: Manifests): Generator<string> {
  const { workload } = target;
  const { title, controller } = workload;
  const { setup } = plan;
  const drivers = driversOf(workload, manifests);
  // --enable-capacity proves nothing, because csi-provisioner goes on with a driver that lacks the capability.
  if (drivers.length === 0 || drivers.some(({ isTracked }) => !isTracked))
    yield `check that the driver of ${title} has the GET_CAPACITY capability; without it the sidecar exits, and the driver's pod is no longer Ready; for such a driver, declare sizes and use "csi-capacity manifests --provisioner" instead`;
  if (setup.owner !== 'node') yield* ownerWarnings(workload, setup.owner, setup.isLocal);
  for (const { name, isTracked } of drivers) {
    if (!isTracked)
      yield `tracking is off, so the scheduler ignores the objects; unless you rely on the gate's extender, wait until they are published and set storageCapacity: true in CSIDriver/${name}`;
  }

  const hasCopies =
    workload.kind === 'DaemonSet' || (workload.object.get('spec', 'replicas').number ?? 1) > 1;
  if (hasCopies && !setup.isLocal && !setup.lease)
    yield `every pod of ${title} will write the same objects; add: -- --leader-election`;
  if (controller)
    yield `${title} is controlled by a ${kindOf(controller)}, whose operator may undo the change`;
  if (isOnHostNetwork(workload))
    yield `port ${setup.port} must be free on the nodes; for another, add: -- --http-endpoint=:PORT`;
  const stall = isOnHostNetwork(workload) && stalledUpdateOf(workload);
  if (stall)
    yield `with hostNetwork, port ${setup.port} is a host port, so later rolling updates of ${title} will stall ${stall.where}; set ${stall.cure}`;
  if (kubeconfigOf(target, setup) !== undefined)
    yield 'the sidecar uses a kubeconfig, whose user needs the roles in the cluster that it names';
}

function* ownerWarnings(
  { kind, title, chain, controller }: Workload,
  level: number,
  isLocal: boolean,
): Generator<string> {
  const top = chain.length - 1;
  const lasting = isLocal
    ? '--capacity-owner=node'
    : `--capacity-ownerref-level=${kind === 'Pod' ? -1 : top}`;
  if (level === 0)
    yield `the objects are deleted with the pod, so the scheduler sees no room during each upgrade; add: -- ${lasting}`;
  else if (level > 0 && level < top)
    yield `the objects are deleted with the ReplicaSet, which each upgrade replaces; add: -- ${lasting}`;
  else if (level === top && isLocal)
    yield `${title} owns the objects, so those of a deleted node stay; add: -- ${lasting}`;
  else if (level > top && !controller)
    yield `owner level ${level} is above ${title}, and the sidecar exits unless that has an owner; add: -- ${lasting}`;
  else if (level > top + 1)
    yield `owner level ${level} needs get on the owners above ${title}, which the roles do not grant`;
}

/** The CSIDrivers in the input. If the pod's spec names some of them, it is only those. */
function driversOf({ pod }: Workload, manifests: Manifests): { name: string; isTracked: boolean }[] {
  const spec = JSON.stringify(pod.data);
  const drivers = [...manifests.lookUp(onlyDrivers, 'CSIDriver')].map((driver) => ({
    name: driver.get('metadata', 'name').text ?? '',
    isTracked: driver.get('spec', 'storageCapacity').boolean === true,
  }));
  const named = drivers.filter(({ name }) => spec.includes(name));
  return named.length > 0 ? named : drivers;
}

const onlyDrivers: IndexKeys = (object) => (kindOf(object) === 'CSIDriver' ? ['CSIDriver'] : []);
