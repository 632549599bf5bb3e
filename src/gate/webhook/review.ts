// Reads an AdmissionReview, and writes the reply to it.
import { fieldAt, textAt } from '../../basics/text.ts';
import { bytesOf } from '../../kube/quantity.ts';
import { claimKey, SELECTED_NODE } from '../../storage/claim.ts';

/** An update that gives a PVC its node. */
export interface NodeSelection {
  claimKey: string;
  claimUid: string;
  className: string;
  node: string;
  /** The sender is known to try again after a refusal. */
  isByKubeScheduler: boolean;
  isDryRun: boolean;
}

/** An update that changes the size that a bound PVC asks for. */
export interface NewRequest {
  volumeName: string;
  bytes: bigint;
}

export interface Review {
  uid: string;
  /** Each is undefined for any other request. */
  selection: NodeSelection | undefined;
  newRequest: NewRequest | undefined;
}

export const OUTCOMES = ['admitted', 'refused', 'would_refuse', 'not_judged', 'not_ready', 'error'] as const;
export type Outcome = (typeof OUTCOMES)[number];

/** Every outcome but `refused` lets the update through. */
export type Answer = { outcome: Exclude<Outcome, 'refused'> } | { outcome: 'refused'; message: string };

/** Undefined if the text is no AdmissionReview. */
export function parseReview(text: string): Review | undefined {
  let request: unknown;
  try {
    request = fieldAt(JSON.parse(text), 'request');
  } catch {
    return undefined;
  }
  const uid = textAt(request, 'uid');
  return uid === undefined
    ? undefined
    : { uid, selection: selectionOf(request), newRequest: newRequestOf(request) };
}

export function formatReply({ uid }: Review, answer: Answer, warning?: string): string {
  const verdict =
    answer.outcome === 'refused'
      ? { allowed: false, status: { code: 403, reason: 'Forbidden', message: answer.message } }
      : { allowed: true, warnings: warning && [warning] };
  return JSON.stringify({
    apiVersion: 'admission.k8s.io/v1',
    kind: 'AdmissionReview',
    response: { uid, ...verdict },
  });
}

function selectionOf(request: unknown): NodeSelection | undefined {
  const nodeOf = (object: string): string | undefined =>
    textAt(request, object, 'metadata', 'annotations', SELECTED_NODE);
  const [namespace, name, claimUid] = ['namespace', 'name', 'uid'].map((field) =>
    textAt(request, 'object', 'metadata', field),
  );
  const node = nodeOf('object');
  if (textAt(request, 'operation') !== 'UPDATE' || !claimUid || !node || node === nodeOf('oldObject'))
    return undefined;
  return {
    claimKey: claimKey({ namespace, name }),
    claimUid,
    className: textAt(request, 'object', 'spec', 'storageClassName') ?? '',
    node,
    isByKubeScheduler: isByKubeScheduler(request),
    isDryRun: fieldAt(request, 'dryRun') === true,
  };
}

function newRequestOf(request: unknown): NewRequest | undefined {
  const [bytes, before] = ['object', 'oldObject'].map((object) =>
    bytesOf(textAt(request, object, 'spec', 'resources', 'requests', 'storage')),
  );
  const volumeName = textAt(request, 'object', 'spec', 'volumeName');
  return volumeName && bytes !== undefined && bytes !== before ? { volumeName, bytes } : undefined;
}

// A second kube-scheduler has another user, but the API server names the program as the manager of the fields that it set.
function isByKubeScheduler(request: unknown): boolean {
  const managers = fieldAt(request, 'object', 'metadata', 'managedFields');
  return (
    textAt(request, 'userInfo', 'username') === 'system:kube-scheduler' ||
    (Array.isArray(managers) && managers.some((entry) => textAt(entry, 'manager') === 'kube-scheduler'))
  );
}
