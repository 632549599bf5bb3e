// A what-if question as changes to the cluster. Every form of the question is turned into this one.
import type { ClaimObject, PodObject } from '../../../kube/resources.ts';
import type { Question } from '../../explain/read/question.ts';
import type { SkippedObject } from './manifest.ts';

/** A pod that needs a node, or a new PVC that no pod uses. */
export interface Newcomer extends Question {
  /** Such as "StatefulSet/db". It is the pod or the PVC itself if nothing owns it. */
  owner: string;
  /** It is created only if that one has been placed. */
  follows?: Newcomer | undefined;
  /** The pods that are deleted once it has been placed. */
  frees: PodObject[];
}

export interface Resize {
  stored: ClaimObject;
  /** The same PVC with its new request and StorageClass. */
  wanted: ClaimObject;
}

/** What keeps a part of the change from being carried out, whether or not there is room. */
export type Hindrance =
  | { code: 'refused-by-api-server'; field: 'volumeClaimTemplates' | 'storageClassName'; name: string }
  | { code: 'rollout-stuck'; name: string };

export interface Scenario {
  /** In the order in which they would arrive. */
  newcomers: Newcomer[];
  /** The pods in question that have a node, and keep it. */
  staying: { pod: PodObject; owner: string }[];
  /** The pods that are deleted at once. */
  leaving: PodObject[];
  resizes: Resize[];
  retiredNodes: string[];
  hindrances: Hindrance[];
  skipped: SkippedObject[];
  /** Nothing in it is a pod, a PVC or a workload. */
  isEmpty: boolean;
}

export function emptyScenario(): Scenario {
  return {
    newcomers: [],
    staying: [],
    leaving: [],
    resizes: [],
    retiredNodes: [],
    hindrances: [],
    skipped: [],
    isEmpty: false,
  };
}
