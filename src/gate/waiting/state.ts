// This folder looks after the pods that the gate has turned away. It builds no queue, because the scheduler owns the
// retries.
//
//   state.ts     the states of a pod, and the pure function that moves it between them
//   pods.ts      keeps each pod's record, and makes its timer, its holds and the writer follow it
//   offers.ts    gives room to waiting pods when it appears
//   writer.ts    the only code that writes to a pod
//
// docs/architecture.md draws the states.
import type { WaitingPod } from '../cluster/objects.ts';

/** The node on which room is held for a pod. The hold is made anew whenever this object is replaced. */
export interface Room {
  readonly node: string;
  readonly purpose: 'nomination' | 'preemption' | 'saving-all' | 'saving-some';
}

export type PodState =
  /** The pod does not wait for the gate. */
  | { phase: 'idle' }
  /** The scheduler is having its volumes made. */
  | { phase: 'admitted' }
  /** The webhook has refused it, no node has room, and the scheduler tries it again every few seconds. */
  | { phase: 'retrying' }
  | Parked
  | Nominated
  /** The extender has let it preempt, and the scheduler has yet to show on which node. */
  | { phase: 'choosingVictims'; until: number }
  | { phase: 'preempting'; room: Room };

/** The extender has left it no node, so the scheduler does not try it again until something changes. */
export interface Parked {
  phase: 'parked';
  /** How many attempts the scheduler needs to see the whole cluster. It is zero if its last attempt saw it all. */
  samples: number;
  /** When the gate looks for a node that the scheduler has not seen. */
  searchAt: number;
  /** The pod could preempt, but the search comes first. */
  isDeferred: boolean;
  /** The nodes that time alone may open to the pod, and when the gate looks at them again. */
  heldNodes: readonly string[];
  recheckAt: number;
}

/** The gate is sending it to a node. */
export interface Nominated {
  phase: 'nominated';
  room: Room;
  refusedNode: string | undefined;
  /** From then on the scheduler knows of the nomination, so an attempt elsewhere means that it turned the node down. */
  knownAt: number;
  until: number;
  otherwise: Parked | { phase: 'idle' };
}

export interface PodRecord {
  readonly state: PodState;
  /** Freed room that is kept for the pod until there is enough. `lack` is how much it still needs. */
  readonly saving: { room: Room; lack: bigint; until: number } | undefined;
  readonly mustWake: boolean;
  /** The nodes that the scheduler has turned down, for want of CPU for example. */
  readonly misses: ReadonlyMap<string, { count: number; avoidUntil: number }>;
  readonly counts: Readonly<Record<'refusals' | 'preemptions' | 'deferrals' | 'choices' | 'stalls', number>>;
}

export type PodEvent =
  // From the watch, from a replica that takes over, and from the pod's timer.
  | { type: 'seen'; before: WaitingPod | undefined }
  | { type: 'adopted' }
  | { type: 'due' }
  // From the webhook.
  | { type: 'arrived'; node: string }
  | { type: 'refused'; node: string; nominee: string | undefined; mayWait: boolean }
  | { type: 'admitted' }
  // From the extender. `samples` is undefined for a call that says nothing about them.
  | { type: 'passed' }
  | { type: 'rejected'; samples: number | undefined; mayFitElsewhere: boolean; heldNodes: readonly string[] }
  | { type: 'deferred'; busyNodes: readonly string[] }
  | { type: 'preempts' }
  // From the offers and the writer.
  | { type: 'offered'; node: string }
  | { type: 'notOffered'; avoidsANode: boolean }
  | { type: 'stillHeld' }
  | { type: 'saved'; node: string; lack: bigint }
  | { type: 'mayTry' }
  | { type: 'written'; node: string | undefined; hasWoken: boolean };

export interface Facts {
  pod: WaitingPod;
  now: number;
  /** Whether this replica writes its nominations. Otherwise the scheduler never learns of them. */
  isSteering: boolean;
  /** Whether the pod's volumes fit on the node. */
  fitsOn(node: string): boolean;
}

export const WAITS_MS = {
  // The scheduler needs a moment to record a failure before the gate may write to the pod.
  recording: 200,
  // What the scheduler has decided shows on the pod by then, and a pod that comes back sooner was already on its way.
  showing: 1000,
  // A nomination that has not been written by then probably cannot be.
  writing: 3000,
  // The scheduler tries a refused pod again after at most 10 s.
  nomination: 15_000,
  // Room is saved up for at least so long after it has last grown.
  saving: 30_000,
};

/** Each miss costs the scheduler a turn and keeps other pods from a node, so the gate waits longer after each. */
export function backOffMs(failures: number): number {
  return Math.min(20_000 * 2 ** (failures - 1), 80_000);
}

const QUICK_SEARCHES = 3;
// Other pods wait while one chooses victims. That ends if it has chosen so often, and has evicted nobody.
const VAIN_CHOICES = 3;
const NEVER = Infinity;
const IDLE = { phase: 'idle' } as const;
const PARKED: Parked = {
  phase: 'parked',
  samples: 0,
  searchAt: NEVER,
  isDeferred: false,
  heldNodes: [],
  recheckAt: NEVER,
};

export const NEW_RECORD: PodRecord = {
  state: IDLE,
  saving: undefined,
  mustWake: false,
  misses: new Map(),
  counts: { refusals: 0, preemptions: 0, deferrals: 0, choices: 0, stalls: 0 },
};

export function next(record: PodRecord, event: PodEvent, facts: Facts): PodRecord {
  const { state, counts } = record;
  const { now } = facts;
  switch (event.type) {
    case 'seen':
      return seen(record, event.before, facts);
    case 'adopted':
      // What a standby has nominated is written only now, so its time starts again.
      if (state.phase === 'nominated') return nominated(record, state.room.node, undefined, now);
      return state.phase === 'idle' ? adopted(record, facts) : record;
    case 'due':
      return due(record, facts);

    case 'arrived': {
      const isMiss = state.phase === 'nominated' && state.room.node !== event.node && now >= state.knownAt;
      return isMiss ? missed(record, facts) : record;
    }
    case 'refused': {
      const { node, nominee, mayWait } = event;
      const refused = counted(record, 'refusals');
      if (nominee) return nominated({ ...refused, state: IDLE }, nominee, node, now);
      return { ...refused, state: mayWait ? { phase: 'retrying' } : IDLE };
    }
    case 'admitted': {
      const settled = { state: { phase: 'admitted' }, saving: undefined, mustWake: false } as const;
      return { ...record, ...settled, counts: { ...counts, refusals: 0 } };
    }

    case 'passed':
      return parkingOf(state) ? withParking(record, IDLE) : record;
    case 'rejected': {
      const { searchAt, samples } = parkingOf(state) ?? PARKED;
      return withParking(record, {
        ...PARKED,
        samples: event.samples ?? samples,
        searchAt: Math.min(searchAt, event.mayFitElsewhere ? nextSearchAt(record, now) : NEVER),
        heldNodes: event.heldNodes,
        recheckAt: event.heldNodes.length > 0 ? now + WAITS_MS.showing : NEVER,
      });
    }
    case 'deferred': {
      const misses = new Map(record.misses);
      for (const node of event.busyNodes)
        misses.set(node, { count: misses.get(node)?.count ?? 0, avoidUntil: now + backOffMs(Infinity) });
      const isMiss = state.phase === 'nominated' && event.busyNodes.includes(state.room.node);
      const tried = isMiss ? missed({ ...record, misses }, facts) : { ...record, misses };
      const parked = {
        ...(parkingOf(state) ?? PARKED),
        searchAt: now + WAITS_MS.recording,
        isDeferred: true,
      };
      return withParking(counted(tried, 'deferrals'), parked);
    }
    case 'preempts':
      if (state.phase === 'preempting' || counts.choices >= VAIN_CHOICES) return record;
      return {
        ...counted(record, 'choices'),
        state: { phase: 'choosingVictims', until: now + WAITS_MS.showing },
      };

    case 'offered':
      return isWaiting(record) ? nominated(record, event.node, undefined, now) : record;
    case 'notOffered': {
      if (state.phase !== 'parked') return record;
      const retryAt = event.avoidsANode ? Math.max(now + backOffMs(1), nextSearchAt(record, now)) : NEVER;
      const parked = { ...state, searchAt: Math.min(state.searchAt, retryAt), isDeferred: false };
      return { ...record, state: parked, mustWake: record.mustWake || state.isDeferred };
    }
    case 'stillHeld':
      if (state.phase !== 'parked') return record;
      return { ...record, state: { ...state, recheckAt: now + WAITS_MS.showing } };
    case 'saved': {
      // After a stall, the pod keeps only room for whole PVCs, which it would also have taken without the gate.
      const room = { node: event.node, purpose: counts.stalls > 0 ? 'saving-some' : 'saving-all' } as const;
      const until = now + Math.max(WAITS_MS.saving, backOffMs(counts.stalls + 1));
      return { ...record, saving: { room, lack: event.lack, until } };
    }
    case 'mayTry':
      return state.phase === 'parked' ? { ...record, mustWake: true } : record;
    case 'written': {
      const mustWake = record.mustWake && !event.hasWoken;
      if (state.phase !== 'nominated' || state.room.node !== event.node) return { ...record, mustWake };
      const knownAt = Math.min(state.knownAt, now + (state.refusedNode ? 0 : WAITS_MS.showing));
      return { ...record, mustWake, state: { ...state, knownAt } };
    }
  }
}

/** What follows from a record: where room is held for the pod, and when its timer is due. */
export function desired({ state, saving }: PodRecord): { room: Room | undefined; dueAt: number } {
  const ofParked = state.phase === 'parked' ? Math.min(state.searchAt, state.recheckAt) : NEVER;
  return {
    room: 'room' in state ? state.room : saving?.room,
    dueAt: Math.min('until' in state ? state.until : ofParked, saving?.until ?? NEVER),
  };
}

/** Whether no node has room for the pod, so that it waits for an offer. */
export function isWaiting({ state }: PodRecord): boolean {
  return state.phase === 'retrying' || state.phase === 'parked';
}

export function parkingOf(state: PodState): Parked | undefined {
  const waiting = state.phase === 'nominated' ? state.otherwise : state;
  return waiting.phase === 'parked' ? waiting : undefined;
}

export function missCountOf({ misses }: PodRecord): number {
  let total = 0;
  for (const { count } of misses.values()) total += count;
  return total;
}

/**
 * The node on which the pod's status says that it is preempting, unless the nomination is the gate's. The scheduler
 * leaves an earlier nomination in place if the pod may not preempt, or if the extender has left it no candidate.
 */
export function victimsNodeOf({ failure, mayPreempt, nominatedNode }: WaitingPod): string | undefined {
  return failure?.isUnschedulable && mayPreempt && !failure.hasNoCandidate ? nominatedNode : undefined;
}

function seen(record: PodRecord, before: WaitingPod | undefined, facts: Facts): PodRecord {
  const { state } = record;
  const { failure, nominatedNode, markedNode } = facts.pod;
  const node = victimsNodeOf(facts.pod);
  // The scheduler also sets the field on its way to binding a pod, but only a preemption comes with a new failure.
  const isNewFailure = failure?.message !== before?.failure?.message;
  if (node && state.phase === 'preempting' && state.room.node === node) return record;
  if (node && (before ? isNewFailure : node !== markedNode)) return preempting(record, node);
  if (state.phase === 'preempting') return { ...record, state: IDLE };
  if (!failure?.isUnschedulable) return record;
  if (state.phase === 'nominated') {
    const wasTried = before?.nominatedNode === state.room.node && (isNewFailure || !nominatedNode);
    return wasTried ? missed(record, facts) : record;
  }
  return isNewFailure && state.phase !== 'parked' ? { ...record, state: IDLE } : record;
}

/** The pod's condition shows whether it waits for the gate, and its nomination what was promised. */
function adopted(record: PodRecord, { pod, now }: Facts): PodRecord {
  const { failure, nominatedNode, markedNode } = pod;
  if (!failure?.isUnschedulable) {
    if (!failure?.isByGate) return record;
    if (nominatedNode) return nominated(record, nominatedNode, nominatedNode, now);
    return { ...record, state: { phase: 'retrying' } };
  }
  const isOurs = nominatedNode !== undefined && nominatedNode === markedNode;
  if (!failure.isByGate && !failure.hasNoCandidate && !isOurs) return record;
  // The scheduler's next call to the extender tells this replica what the pod waits for.
  const parked = { ...record, state: PARKED, mustWake: true };
  return isOurs ? nominated(parked, nominatedNode, undefined, now) : parked;
}

function due(record: PodRecord, facts: Facts): PodRecord {
  const { state, saving } = record;
  const { pod, now } = facts;
  if (saving && saving.until <= now)
    return { ...counted(withMiss(record, saving.room.node, facts), 'stalls'), saving: undefined };
  if (state.phase === 'parked') {
    const unlessOver = (at: number): number => (at <= now ? NEVER : at);
    const [searchAt, recheckAt] = [unlessOver(state.searchAt), unlessOver(state.recheckAt)];
    return { ...record, state: { ...state, searchAt, recheckAt } };
  }
  if (state.phase === 'nominated') return state.until <= now ? missed(record, facts) : record;
  if (state.phase !== 'choosingVictims' || state.until > now) return record;
  const node = victimsNodeOf(pod);
  return node && node !== pod.markedNode ? preempting(record, node) : { ...record, state: IDLE };
}

function nominated(record: PodRecord, node: string, refusedNode: string | undefined, now: number): PodRecord {
  const parked = parkingOf(record.state);
  const state: Nominated = {
    phase: 'nominated',
    room: { node, purpose: 'nomination' },
    refusedNode,
    knownAt: now + WAITS_MS.writing,
    until: now + WAITS_MS.nomination,
    otherwise: parked ? { ...PARKED, samples: parked.samples } : IDLE,
  };
  return { ...record, state, saving: undefined, mustWake: parked !== undefined };
}

/** The pod has not taken the room that was held for it. If that room does not suffice, that is reason enough. */
function withMiss(record: PodRecord, node: string, facts: Facts): PodRecord {
  if (!facts.isSteering || !facts.fitsOn(node)) return record;
  const count = (record.misses.get(node)?.count ?? 0) + 1;
  return {
    ...record,
    misses: new Map(record.misses).set(node, { count, avoidUntil: facts.now + backOffMs(count) }),
  };
}

/** The pod has not gone to the node that it was sent to. */
function missed(record: PodRecord, facts: Facts): PodRecord {
  const { state } = record;
  if (state.phase !== 'nominated') return record;
  const { room, otherwise } = state;
  const after = { ...withMiss(record, room.node, facts), state: otherwise };
  if (otherwise.phase !== 'parked' || otherwise.samples === 0) return after;
  return { ...after, state: { ...otherwise, searchAt: nextSearchAt(after, facts.now) } };
}

function preempting(record: PodRecord, node: string): PodRecord {
  const { counts } = counted(record, 'preemptions');
  const state = { phase: 'preempting', room: { node, purpose: 'preemption' } } as const;
  return {
    ...record,
    state,
    saving: undefined,
    mustWake: false,
    counts: { ...counts, deferrals: 0, choices: 0 },
  };
}

/** A pod that has a nomination keeps it until that is settled. One that preempts waits for its victims. */
function withParking(record: PodRecord, parking: Nominated['otherwise']): PodRecord {
  const { state } = record;
  if (state.phase === 'preempting') return record;
  return { ...record, state: state.phase === 'nominated' ? { ...state, otherwise: parking } : parking };
}

function nextSearchAt(record: PodRecord, now: number): number {
  const misses = missCountOf(record);
  return now + (misses < QUICK_SEARCHES ? WAITS_MS.recording : backOffMs(misses - QUICK_SEARCHES - 1));
}

function counted(record: PodRecord, what: keyof PodRecord['counts']): PodRecord {
  return { ...record, counts: { ...record.counts, [what]: record.counts[what] + 1 } };
}
