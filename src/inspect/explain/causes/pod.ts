// The causes that lie in the pod itself, or in the workload that should create it.
import { type BlockingCause, nameOf } from './cause.ts';
import type { ClaimRequest } from '../question.ts';

export const CANNOT_TELL: BlockingCause = {
  code: 'cannot-tell',
  message: 'nothing that you may read holds it back',
  remedy: 'Ask for the permissions that are named below.',
};

export const POD_DELETED: BlockingCause = {
  code: 'pod-deleted',
  message: 'the pod is being deleted',
  remedy: 'If it does not go away, look at its finalizers.',
};

export function schedulingGated(gates: string[]): BlockingCause {
  return {
    code: 'scheduling-gated',
    message: `the pod waits for its scheduling gates: ${gates.join(', ')}`,
    remedy: 'Find out why the controller that set these gates has not removed them.',
  };
}

export function bypassesScheduler(request: ClaimRequest, nodeName: string): BlockingCause {
  return {
    code: 'node-name',
    message: `the pod's nodeName bypasses the scheduler, so ${nameOf(request)} will never bind for it`,
    remedy: `Re-create the pod with a nodeSelector or a node affinity for ${nodeName} in place of nodeName.`,
  };
}

export function pinnedAwayFromVolume(request: ClaimRequest, nodeName: string): BlockingCause {
  return {
    code: 'volume-out-of-reach',
    message: `the pod is on ${nodeName}, which is outside the node affinity of the PV of ${nameOf(request)}`,
    remedy: 'Re-create the pod without nodeName.',
  };
}

export function nodeGone(nodeName: string): BlockingCause {
  return {
    code: 'node-gone',
    message: `the pod's node ${nodeName} does not exist`,
    remedy: 'Re-create the pod without nodeName.',
  };
}

export function podsNotCreated(kind: string, quote: string): BlockingCause {
  return {
    code: 'pods-not-created',
    message: `the ${kind} cannot create all of its pods`,
    quote,
    remedy: 'Fix what the warning names, such as a ResourceQuota. The controller then tries again by itself.',
  };
}
