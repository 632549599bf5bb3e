// How a placement gate shows itself in the cluster. The gate writes these marks, and `explain` and `check` read them.
import { isRecord } from '../basics/text.ts';
import type { PodObject } from '../kube/resources.ts';

/** The name of the gate's ValidatingWebhookConfiguration, its Lease and everything else that it installs. */
export const GATE_NAME = 'csi-capacity-gate';
/** Of its webhook's `matchConditions`, the one that the gate writes. */
export const GATE_CONDITION = 'selects-a-node';

/** The `schedulerName` of the second kube-scheduler that calls the extender, and its Lease in the gate's namespace. */
export const SECOND_SCHEDULER = 'csi-capacity';
export const SECOND_SCHEDULER_LEASE = 'csi-capacity-scheduler';

/** An annotation on the webhook configuration: the namespace of the Lease that the deciding replica holds. */
export const GATE_NAMESPACE = 'csi-capacity/gate-namespace';
/** An annotation on the webhook configuration: a `GateMode`. */
export const GATE_MODE = 'csi-capacity/gate-mode';
export type GateMode = 'enforce' | 'report-only';

/** An annotation on the webhook configuration: the schedulers whose pods the gate leaves alone, separated by commas. */
export const GATE_SKIPPED_SCHEDULERS = 'csi-capacity/gate-skipped-schedulers';
/** An annotation on the webhook configuration: the autoscaler that the gate orders nodes from. Older gates write none. */
export const GATE_AUTOSCALER = 'csi-capacity/gate-autoscaler';
export const NO_AUTOSCALER = 'none';
/** An annotation on the webhook configuration: when a scheduler last called the extender. It is up to a minute behind. */
export const GATE_EXTENDER_CALLED_AT = 'csi-capacity/gate-extender-called-at';
/** An annotation on the webhook configuration: the addresses of the replicas, separated by commas. */
export const GATE_REPLICAS = 'csi-capacity/gate-replicas';
/** An annotation on the webhook configuration: a JSON object from a StorageClass's UID to its `Allocation`. */
export const GATE_ALLOCATIONS = 'csi-capacity/gate-allocations';
/** The published number of a `thick` StorageClass falls by the size of each new volume, and that of a `thin` one does not. */
export type Allocation = 'thick' | 'thin';

/** The annotation with which a StorageClass opts out, or opts in although its CSIDriver does not track capacity. */
export const GATE_SWITCH = 'csi-capacity/gate';
export type GateSwitch = 'on' | 'off';

/** On its webhook port, the gate answers a GET of this path with 200 while it decides, and with 503 otherwise. */
export const GATE_PROBE_PATH = '/readyz';

/** The reason of the Event on a pod that the gate has admitted although its volumes do not fit. */
export const STEPPED_ASIDE = 'GateSteppedAside';

/** Every refusal contains these words, and the scheduler copies them into the pod's condition and Event. */
export const REFUSAL_MARK = 'The placement gate refused';

export function gateSwitchOf(
  classAnnotations: Readonly<Record<string, string>> = {},
): GateSwitch | undefined {
  const text = classAnnotations[GATE_SWITCH]?.trim().toLowerCase();
  return text === 'on' || text === 'off' ? text : undefined;
}

/** Leaves out whatever it does not understand. */
export function parseAllocations(text = '{}'): Map<string, Allocation> {
  const allocations = new Map<string, Allocation>();
  try {
    const note: unknown = JSON.parse(text);
    for (const [uid, value] of Object.entries(isRecord(note) ? note : {}))
      if (value === 'thick' || value === 'thin') allocations.set(uid, value);
  } catch {
    // The gate learns them again.
  }
  return allocations;
}

/** The gate's words, if a refusal by the gate is what ended the scheduler's last attempt to place the pod. */
export function gateRefusalOf({ status }: PodObject): string | undefined {
  const condition = status?.conditions?.find(({ type }) => type === 'PodScheduled');
  const start = condition?.status === 'False' ? (condition.message?.indexOf(REFUSAL_MARK) ?? -1) : -1;
  return start < 0 ? undefined : condition?.message?.slice(start);
}
