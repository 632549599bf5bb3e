// The words of the Events that tell a pod's owner what has been done about a node for it.
import { REASONS } from '../../storage/events.ts';
import { NEW_NODE_CAPACITY, newNodeCapacityProblem, ORDER_REASONS } from '../../storage/node-orders.ts';
import type { EventSubject } from '../../telemetry/events/writer.ts';
import type { KnownCluster } from '../cluster/cluster.ts';
import type { GateEvent } from '../events.ts';
import type { Autoscaler } from './autoscaler.ts';
import type { Placeholder } from './placeholder.ts';
import type { Candidate } from './survey.ts';

export interface Notice extends GateEvent {
  subject: EventSubject;
  topic: string;
}

const MOST_OBJECTIONS = 5;

export function ordered(pod: Candidate, { name, nodePool }: Placeholder, { title }: Autoscaler): Notice {
  const message = `No node has room for this pod, so a node of the pool ${nodePool} has been ordered from ${title}, with the placeholder ${name}.`;
  return {
    subject: pod,
    type: 'Normal',
    reason: ORDER_REASONS.ordered,
    topic: `ordered ${nodePool}`,
    message,
  };
}

export function declined(
  pod: Candidate,
  { nodePool }: Placeholder,
  { title }: Autoscaler,
  words: string,
): Notice {
  const subject = title.charAt(0).toUpperCase() + title.slice(1);
  return notAdded(
    pod,
    nodePool,
    `${subject} adds no node to the pool ${nodePool}. It says of the placeholder: ${words}`,
  );
}

export function overdue(pod: Candidate, { name, nodePool }: Placeholder, { title }: Autoscaler): Notice {
  const message = `No node of the pool ${nodePool} has come for the placeholder ${name}. Check that ${title} manages the pool, that the pool is below its maximum, and that the pod's priority is not too low.`;
  return notAdded(pod, nodePool, message);
}

export function overLimit(pod: Candidate, limit: number): Notice {
  return notOrdered(pod, 'limit', `the gate has as many placeholders as --max-placeholders=${limit} allows.`);
}

export function crowdedOut(pod: Candidate): Notice {
  return notOrdered(pod, 'shared', 'other waiting pods need the rest of the storage that the nodes share.');
}

export function refused(pod: Candidate, cause: string): Notice {
  return notOrdered(
    pod,
    'refused',
    `a request of the gate has failed, and is repeated every minute: ${cause}`,
  );
}

export function noSuitablePool(pod: Candidate): Notice {
  const unknown = `no node has the pool label, and the annotation ${NEW_NODE_CAPACITY} names no pool`;
  return notOrdered(pod, 'incurable', `${objectionsOf(pod) || unknown}.`);
}

export function didNotHelp(pod: Candidate, cause: string): Notice {
  const message = `A node was added for this pod or one like it, and did not help: ${cause}. No more nodes are ordered for it.`;
  return { subject: pod, type: 'Warning', reason: ORDER_REASONS.didNotHelp, topic: 'did not help', message };
}

export function causeOfFailure(pod: Candidate): string {
  if (pod.roomyNodes.length > 0) return 'there is room for the volumes, but the scheduler does not use it';
  return (
    objectionsOf(pod) || 'the node has published no room, has been filled by others, or has been removed'
  );
}

export function invalidAnnotations({ classes }: KnownCluster): Notice[] {
  return [...classes.entries()].flatMap(([name, { uid, newNodeCapacity: text = '' }]) => {
    const message = newNodeCapacityProblem(text);
    if (message === undefined) return [];
    return { subject: { name, uid }, type: 'Warning', reason: REASONS.badAnnotation, topic: text, message };
  });
}

function notAdded(subject: Candidate, nodePool: string, message: string): Notice {
  return {
    subject,
    type: 'Warning',
    reason: ORDER_REASONS.notAdded,
    topic: `not added ${nodePool}`,
    message,
  };
}

function notOrdered(pod: Candidate, topic: string, cause: string): Notice {
  return {
    subject: pod,
    type: 'Warning',
    reason: ORDER_REASONS.notOrdered,
    topic,
    message: `No node is ordered for this pod, because ${cause}`,
  };
}

function objectionsOf({ objections }: Candidate): string {
  // The largest pools come last, and say the most.
  return objections.slice(-MOST_OBJECTIONS).join('; ');
}
