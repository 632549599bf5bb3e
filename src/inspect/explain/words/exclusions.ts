// The words for each rule that keeps a pod off a node, and for the change that lifts it.
import { readableBytes } from '../../../basics/units.ts';
import { controllerOf } from '../../../kube/resources.ts';
import { labelValue } from '../../../kube/selectors.ts';
import type { Exclusion } from '../../../scheduling/exclusion.ts';
import { resourceLeftOn } from '../../../scheduling/load.ts';
import type { NodeInfo } from '../../../scheduling/nodes.ts';
import { termsOfPod } from '../../../scheduling/pod.ts';
import type { Unchecked } from '../judge/move.ts';
import type { NodeExclusion, Placement } from '../judge/placement.ts';

/** The words that complete "The node is …". */
export function describeExclusion({ reason, detail }: NodeExclusion): string {
  return {
    'node-selector': `excluded by the pod's nodeSelector (${detail})`,
    'node-affinity': `excluded by the pod's node affinity (${detail})`,
    cordoned: 'cordoned',
    tainted: `tainted ${detail}, which the pod does not tolerate`,
    resources: detail === 'pods' ? 'at its limit of pods' : `short of ${detail}`,
    'host-port': `using the host port ${detail} for another pod`,
    'pod-affinity': `excluded by the pod's affinity to other pods (${detail})`,
    'pod-anti-affinity': `excluded by the pod's anti-affinity (${detail})`,
    'anti-affinity-of-others': `excluded by the anti-affinity of other pods (${detail})`,
    'topology-spread': `excluded by the pod's topology spread constraint (${detail})`,
    'volume-limit': `limited to ${detail}`,
    'claim-in-use': `closed to it while another pod uses the ReadWriteOncePod PVC ${detail}`,
    'refused-by-gate': 'refused by the placement gate, because not all new volumes fit there',
  }[reason];
}

/** The subject of "… rules out 3 nodes". */
export const RULE_NAMES: Record<Exclusion['reason'] | 'room', string> = {
  room: 'a lack of room',
  'node-selector': 'the nodeSelector',
  'node-affinity': 'node affinity',
  cordoned: 'a cordon',
  tainted: 'a taint',
  resources: 'a lack of CPU, memory or another resource',
  'host-port': 'a host port',
  'pod-affinity': 'pod affinity',
  'pod-anti-affinity': 'anti-affinity',
  'anti-affinity-of-others': "other pods' anti-affinity",
  'topology-spread': 'topology spread',
  'volume-limit': 'the limit of volumes',
  'claim-in-use': 'a ReadWriteOncePod PVC that is in use',
};

/** The words that complete "It could not check …". */
export const UNCHECKED: Record<Unchecked, string> = {
  scheduler: "the rules of the pod's own scheduler",
  'resource-claims': "the pod's ResourceClaims",
  'pod-group': 'the group of pods that it is scheduled with',
  'inline-disks': "whether other pods use the disks in the pod's spec",
  'node-features': 'the features that the pod needs of its kubelet',
  claims: 'some of its PVCs',
  'running-pods': 'the pods that run on the nodes',
  'namespace-selectors': 'a pod affinity that selects namespaces by their labels',
  'unadvertised-resources': 'a resource that no node advertises',
  'volume-limits': "the nodes' limits of volumes",
  pod: 'the pod, which "explain pod/NAME" does',
  'scheduler-reasons': "a reason in the scheduler's last message",
  preemption: 'the preemption that the scheduler has begun',
  'new-volumes': 'where there is room for a new volume',
  sources: "where a PVC's data is to come from",
  'old-numbers': 'whether the published numbers are current',
  admission: 'what a LimitRange, a RuntimeClass, a quota on pods or a new quota would do',
};

export const HOW_TO_RELEASE =
  'Delete the pod that uses the ReadWriteOncePod PVC if this one is to replace it, or give this one a PVC of its own. A Deployment with such a PVC needs the strategy Recreate.';

export const ONLY_OWN_NODE = "A DaemonSet's pod can run only on its own node.";

export function howToLift({ reason, detail }: Exclusion, node: NodeInfo, placement: Placement): string {
  const { name } = node;
  switch (reason) {
    case 'node-selector':
    case 'node-affinity':
      return howToSelect(reason, node, placement);
    case 'cordoned':
      return `Uncordon ${name} when its maintenance is over.`;
    case 'tainted':
      return `Fix what the taint ${detail} on ${name} stands for, or give the pod a toleration for it.`;
    case 'resources':
      return howToMakeRoomFor(detail, node, placement);
    case 'host-port':
      return `Re-create the pod without the host port ${detail}, or move the pod that uses it off ${name}.`;
    case 'pod-affinity':
      return 'Re-create the pod with its affinity to other pods as a preference.';
    case 'pod-anti-affinity':
      return `Re-create the pod with its anti-affinity as a preference, if it may share the place of the pods that keep it off ${name}.`;
    case 'anti-affinity-of-others':
      return `Re-create the other pods without the anti-affinity (${detail}) that keeps it off ${name}.`;
    case 'topology-spread':
      return 'Re-create the pod with whenUnsatisfiable: ScheduleAnyway in its topology spread constraints.';
    case 'volume-limit':
      return `Move pods with volumes off ${name}, or raise the driver's limit.`;
    case 'claim-in-use':
      return HOW_TO_RELEASE;
  }
}

function howToSelect(
  reason: Exclusion['reason'],
  { name, labels }: NodeInfo,
  { pod, model }: Placement,
): string {
  if (controllerOf(pod?.metadata.ownerReferences)?.kind === 'DaemonSet') return ONLY_OWN_NODE;
  if (reason === 'node-affinity') return `Re-create the pod with a node affinity that includes ${name}.`;
  // To change a label that the node has, or to claim another's name or zone for it, would mislead other pods. A new label
  // could also bring the node under one of the pod's other rules.
  const mayLabel = Object.entries(pod?.spec?.nodeSelector ?? {}).every(
    ([key, value]) =>
      (labelValue(labels, key) ?? (key.includes('kubernetes.io/') ? undefined : value)) === value,
  );
  const orLabel =
    mayLabel && model && termsOfPod(model).length === 0
      ? `, or give ${name} the labels that the pod selects`
      : '';
  return `Re-create the pod with a nodeSelector that includes ${name}${orLabel}.`;
}

function howToMakeRoomFor(resource: string, node: NodeInfo, { model, placer }: Placement): string {
  const left = resourceLeftOn(node, resource, placer.simulation.occupancy) ?? 0n;
  const [wanted, total] = [model?.requests[resource] ?? 0n, node.allocatable?.[resource] ?? 0n];
  if (resource === 'pods') return `Move ${(wanted - left) / 1000n} of the pods on ${node.name} elsewhere.`;
  const shrink =
    left > 0n
      ? `with a request of at most ${describeAmount(resource, left, 'down')}`
      : `without its request for ${resource}`;
  if (wanted > total) return `Re-create the pod ${shrink}, if it can work like that.`;
  const free = `Free ${describeAmount(resource, wanted - left, 'up')} on ${node.name}`;
  return left > 0n ? `${free}, or re-create the pod ${shrink}.` : `${free}.`;
}

function describeAmount(resource: string, thousandths: bigint, rounding: 'up' | 'down'): string {
  if (/^(memory|ephemeral-storage|hugepages-.*)$/.test(resource))
    return `${readableBytes(thousandths / 1000n, rounding)} of ${resource}`;
  return `${thousandths % 1000n === 0n ? thousandths / 1000n : `${thousandths}m`} ${resource}`;
}
