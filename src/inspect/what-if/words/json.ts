// The JSON that a what-if question prints, in which a bigint becomes a string. Programs read it, so it must stay compatible.
import type { CauseCode } from '../../explain/judge/cause.ts';
import type { Unchecked } from '../../explain/judge/move.ts';
import type { CauseWords } from '../../explain/words/phrases.ts';
import type { SkippedObject } from '../read/manifest.ts';

/** With these, the answer is "cannot tell". */
export const DOUBTS = [
  'cannot-tell',
  'nothing-to-judge',
  'needs-arrangement',
  'needs-overcommit',
  'shared-claim',
] as const;
/** These come on top of the causes of a pod. */
export const FORECAST_CODES = [...DOUBTS, 'quota', 'refused-by-api-server', 'rollout-stuck'] as const;

export interface Obstacle extends CauseWords {
  code: CauseCode | (typeof FORECAST_CODES)[number];
  /** The pod or the PVC that it stops first. */
  subject: string | null;
}

export interface Forecast {
  answer: 'yes' | 'no' | 'cannot-tell';
  fits: boolean;
  summary: string;
  /** It is the first of the `obstacles`, or null if the answer is yes. */
  cause: Obstacle | null;
  obstacles: Obstacle[];
  /** How many of the pods fit in each likely arrangement, and how many in the best one that was found. */
  fittingPods: number;
  mostFittingPods: number;
  pods: ForecastItem[];
  /** The PVCs that need a volume, and that none of the pods uses. */
  claims: ForecastItem[];
  expansions: ForecastExpansion[];
  /** The volumes that go with the retired nodes. */
  lostVolumes: StrandedVolume[];
  notes: ForecastNote[];
  skipped: SkippedObject[];
  uncheckedRules: UncheckedOfForecast[];
}

export type ForecastBody = Omit<Forecast, 'answer' | 'fits' | 'summary' | 'cause' | 'obstacles'>;

export type UncheckedOfForecast = Unchecked | 'priority';

export interface ForecastItem {
  namespace: string;
  name: string;
  owner: string;
  /** A pod that `stays` has its node already. */
  state: 'stays' | 'fits' | 'does-not-fit';
  node: string | null;
  claims: { name: string | null; storageClass: string; sizeBytes: bigint; isNew: boolean }[];
}

export interface ForecastExpansion {
  namespace: string;
  name: string;
  /** It is null if nothing says whether there is enough room. */
  fits: boolean | null;
  sizeBytes: bigint;
  requestedBytes: bigint;
  node: string | null;
  roomBytes: bigint | null;
  largestBytes: bigint | null;
}

export interface StrandedVolume {
  volume: string;
  sizeBytes: bigint;
  /** The namespace and the name of its PVC. It is null for a Released PV. */
  claim: string | null;
}

export interface ForecastNote {
  code: 'needs-gate' | 'relies-on-gate' | 'no-numbers' | 'others-first' | 'not-re-created' | 'old-pods-stay';
  message: string;
  command?: string;
}
