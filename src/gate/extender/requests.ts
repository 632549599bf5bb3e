// Reads the requests of kube-scheduler's extender protocol, and writes the replies. A request contains a whole pod, and
// only the fields that a decision needs leave this file.
import { fieldAt, isRecord, textAt } from '../../basics/text.ts';
import type { PodObject } from '../../kube/resources.ts';
import { WAITING_PODS, type WaitingPod } from '../cluster/objects.ts';

export const VERBS = ['filter', 'preempt', 'prioritize'] as const;
export type Verb = (typeof VERBS)[number];

export interface ExtenderCall {
  verb: Verb;
  /** It is undefined for a pod without PVCs. */
  pod: WaitingPod | undefined;
  nodeNames: string[];
  formatReply(answer: ExtenderAnswer): string;
}

/** An empty answer leaves the scheduler's choice as it is. */
export interface ExtenderAnswer {
  /** The reason for each node that the pod must not use. */
  rejected?: ReadonlyMap<string, string>;
  scores?: ReadonlyMap<string, number>;
}

/** Returns the problem as text if the request is malformed. */
export function parseCall(verb: Verb, text: string): ExtenderCall | string {
  let request: unknown;
  let pod: WaitingPod | undefined;
  try {
    request = JSON.parse(text);
    if (textAt(request, 'Pod', 'metadata', 'name') === undefined)
      return 'The request has no Pod with a name.';
    // The projection reads only some fields, and throws if one of them has the wrong form.
    pod = WAITING_PODS.project(fieldAt(request, 'Pod') as PodObject);
  } catch {
    return 'The request is not JSON, or its Pod is malformed.';
  }
  const call = { filter: filterCall, preempt: preemptCall, prioritize: prioritizeCall }[verb](request);
  return call
    ? { verb, pod, ...call }
    : 'The request has no node names. Set nodeCacheCapable: true for this extender.';
}

type VerbPart = Pick<ExtenderCall, 'nodeNames' | 'formatReply'> | undefined;

function nodeNamesOf(request: unknown): string[] | undefined {
  const names = fieldAt(request, 'NodeNames');
  return Array.isArray(names) && names.every((name) => typeof name === 'string') ? names : undefined;
}

function prioritizeCall(request: unknown): VerbPart {
  const nodeNames = nodeNamesOf(request);
  return (
    nodeNames && {
      nodeNames,
      formatReply: ({ scores = [] }) =>
        JSON.stringify(Array.from(scores, ([Host, Score]) => ({ Host, Score }))),
    }
  );
}

function filterCall(request: unknown): VerbPart {
  const nodeNames = nodeNamesOf(request);
  if (!nodeNames) return undefined;
  return {
    nodeNames,
    formatReply({ rejected = new Map<string, string>() }) {
      const quoted = new Map(Array.from(new Set(rejected.values()), (why) => [why, JSON.stringify(why)]));
      // An object with these keys would make V8 build a chain of hidden classes, which takes memory.
      const reasons = Array.from(rejected, ([name, why]) => `${JSON.stringify(name)}:${quoted.get(why)}`);
      const passed = JSON.stringify(nodeNames.filter((name) => !rejected.has(name)));
      // Evicting a pod does not delete its volumes, so preemption cannot help on the rejected nodes.
      return `{"NodeNames":${passed},"FailedAndUnresolvableNodes":{${reasons.join()}}}`;
    },
  };
}

function preemptCall(request: unknown): VerbPart {
  const victims = fieldAt(request, 'NodeNameToMetaVictims');
  if (!isRecord(victims)) return undefined;
  return {
    nodeNames: Object.keys(victims),
    formatReply({ rejected }) {
      const kept = Object.entries(victims).filter(([name]) => !rejected?.has(name));
      return JSON.stringify({ NodeNameToMetaVictims: Object.fromEntries(kept) });
    },
  };
}
