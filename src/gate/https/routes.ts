// Leads each request to the webhook, the extender or another replica. Whatever goes wrong, the pod is let
// through, and is then placed as it would be without a gate.
import type { IncomingMessage } from 'node:http';
import type { Clock } from '../../basics/clock.ts';
import { messageOf } from '../../basics/errors.ts';
import type { Log } from '../../basics/log.ts';
import { GATE_PROBE_PATH } from '../../storage/gate-marks.ts';
import type { GateContext } from '../context.ts';
import { answerCall } from '../extender/answer.ts';
import { concernsGate } from '../extender/filter.ts';
import { type ExtenderAnswer, parseCall, type Verb, VERBS } from '../extender/requests.ts';
import type { ExtenderOutcome, GateMetrics } from '../metrics.ts';
import { answerSelection, WAIT_MS } from '../webhook/admission.ts';
import { warningAbout } from '../webhook/expansion.ts';
import { type Answer, formatReply, parseReview } from '../webhook/review.ts';
import { FORWARDED } from './peers.ts';
import { type Forwarding, NOT_JUDGING, SIGHT_PATH } from './replicas.ts';
import type { HttpsReply } from './server.ts';

export interface RouteContext {
  metrics: GateMetrics;
  clock: Clock;
  log: Log;
  /** It is undefined while this replica knows too little to judge. */
  judging(): GateContext | undefined;
  unreadiness(): string | undefined;
  /** It is undefined while this replica starts or stops. */
  outOfTouchMs(): number | undefined;
  /** Returns undefined if this replica must answer. */
  forward(request: Forwarding): Promise<HttpsReply | undefined>;
  hasStandIn(): boolean;
  extenderCalled(): void;
}

// A review holds the PVC twice, and a PVC has at most 256 KiB of annotations. A call to the extender holds a pod, which
// has at most 1.5 MiB, and the names of thousands of nodes.
const MOST_MEBIBYTES = { review: 1, call: 4 };
// The callers wait 5 s and 400 ms, and a replica needs some of that to answer by itself.
const FORWARD_MS = { review: WAIT_MS, call: 200 };
// After a replica has waited in vain for another, it still has a moment to read what it lacks.
const LEAST_WAIT_MS = 500;

export function mostMebibytesOf(request: IncomingMessage): number {
  return MOST_MEBIBYTES[verbOf(request) ? 'call' : 'review'];
}

function verbOf({ url }: IncomingMessage): Verb | undefined {
  return VERBS.find((verb) => url === `/${verb}`);
}

export async function replyTo(
  request: IncomingMessage,
  body: string,
  context: RouteContext,
): Promise<HttpsReply> {
  if (request.method !== 'POST') return probe(request, context);
  const [verb, hop] = [verbOf(request), request.headers[FORWARDED]];
  return verb ? extend(verb, body, hop, context) : review(body, hop, context);
}

function probe({ url }: IncomingMessage, context: RouteContext): HttpsReply {
  if (url === GATE_PROBE_PATH) {
    const problem = context.unreadiness();
    return { status: problem ? 503 : 200, body: problem ?? 'ok' };
  }
  if (url === SIGHT_PATH) {
    const ms = context.outOfTouchMs();
    return ms === undefined ? NOT_JUDGING : { status: 200, body: ms.toFixed() };
  }
  return { status: 405, body: 'The gate takes a POST with an AdmissionReview, or a call of the extender.' };
}

async function review(body: string, hop: unknown, context: RouteContext): Promise<HttpsReply> {
  const { metrics, clock, log } = context;
  const review = parseReview(body);
  if (!review) return { status: 400, body: 'The request is not an AdmissionReview with a request.uid.' };
  const { selection, newRequest } = review;
  if (!selection) {
    const cluster = context.judging()?.cluster;
    const warning = newRequest && cluster && warningAbout(newRequest, cluster);
    return json(formatReply(review, { outcome: 'not_judged' }, warning));
  }
  const until = clock.now() + WAIT_MS;
  const ofAnother = await context.forward({ path: '/validate', body, hop, ms: FORWARD_MS.review });
  if (ofAnother) return ofAnother;

  const [gate, startedAt] = [context.judging(), clock.now()];
  if (!gate && hop) return NOT_JUDGING;
  const leeway = { waitMs: Math.max(LEAST_WAIT_MS, until - startedAt), hasStandIn: context.hasStandIn() };
  let answer: Answer = { outcome: 'not_ready' };
  try {
    if (gate) answer = await answerSelection(selection, gate, leeway);
  } catch (error) {
    log.error('could not decide, so the update is admitted', {
      pvc: selection.claimKey,
      cause: messageOf(error),
    });
    answer = { outcome: 'error' };
  }
  metrics.decided(answer.outcome, clock.now() - startedAt);
  return json(formatReply(review, answer));
}

async function extend(verb: Verb, body: string, hop: unknown, context: RouteContext): Promise<HttpsReply> {
  const { metrics, clock, log } = context;
  const startedAt = clock.now();
  const call = parseCall(verb, body);
  if (typeof call === 'string') return { status: 400, body: call };
  context.extenderCalled();
  const gate = context.judging();
  // Every pod waits for this answer, so one whose nodes all pass anyway is spared the way to another replica.
  const matters = call.pod && (!gate || concernsGate(call.pod, gate));
  const ofAnother = matters && (await context.forward({ path: `/${verb}`, body, hop, ms: FORWARD_MS.call }));
  if (ofAnother) return ofAnother;
  if (!gate && hop) return NOT_JUDGING;

  let answer: ExtenderAnswer = {};
  let outcome: ExtenderOutcome = gate ? 'passed' : 'not_ready';
  try {
    if (gate) answer = await answerCall(call, gate);
    const rejected = answer.rejected?.size ?? 0;
    if (rejected > 0) outcome = rejected < call.nodeNames.length ? 'narrowed' : 'rejected_all';
  } catch (error) {
    log.error('could not judge the nodes, so all of them pass', {
      pod: call.pod?.name,
      cause: messageOf(error),
    });
    outcome = 'error';
  }
  const reply = json(call.formatReply(answer));
  metrics.extended(verb, outcome, clock.now() - startedAt);
  return reply;
}

function json(body: string): HttpsReply {
  return { status: 200, body, isJson: true };
}
