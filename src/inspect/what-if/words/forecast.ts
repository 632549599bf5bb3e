// Makes the JSON result of a what-if question, from which the text is printed too.
import { groupBy } from '../../../basics/multimap.ts';
import { compareBytes } from '../../../basics/units.ts';
import { needsRoom } from '../../../storage/arrival.ts';
import { claimKey, requestedBytes } from '../../../storage/claim.ts';
import { ephemeralClaimKeysOf } from '../../../storage/pod-claims.ts';
import { volumeOf } from '../../../storage/volume.ts';
import type { Diagnosis } from '../../check/diagnosis.ts';
import type { ClusterFacts } from '../../explain/read/facts.ts';
import { UNCHECKED } from '../../explain/words/exclusions.ts';
import { listedInFull } from '../../prose.ts';
import type { Fate, ScenarioOutcome } from '../judge/outcome.ts';
import type { ResizeVerdict } from '../judge/resizes.ts';
import type { Competition } from '../read/competition.ts';
import { isStranded } from '../read/retire.ts';
import type { Scenario } from '../read/scenario.ts';
import * as json from './json.ts';
import { notesOn } from './notes.ts';
import {
  nameOfFate,
  obstacleOfHindrance,
  obstacleOfPod,
  obstacleOfResize,
  obstacleOfSharing,
} from './obstacles.ts';
import { summaryOf } from './summary.ts';

export const UNCHECKED_OF_FORECAST: Record<json.UncheckedOfForecast, string> = {
  ...UNCHECKED,
  priority: 'whether a pod would get its node by preempting others',
};

// Each costs a look at every node.
const MOST_OBSTACLES = 10;

export function forecastOf(
  scenario: Scenario,
  outcome: ScenarioOutcome,
  { hasAdmissionRules }: Competition,
  facts: ClusterFacts,
  diagnosis: Diagnosis,
): json.Forecast {
  const { fates, resizes } = outcome;
  const needsCare = fates.some(({ node }) => !node) && fates.every(({ bestNode }) => bestNode);
  const itemsOf = (ofPods: boolean): json.ForecastItem[] =>
    fates.filter(({ newcomer }) => Boolean(newcomer.pod) === ofPods).map((fate) => itemOf(fate, needsCare));
  const staying = scenario.staying.map(({ pod: { metadata, spec }, owner }): json.ForecastItem => ({
    namespace: metadata.namespace ?? '',
    name: metadata.name,
    owner,
    state: 'stays',
    node: spec?.nodeName ?? null,
    claims: [],
  }));
  const count = (has: (fate: Fate) => unknown): number =>
    staying.length + fates.filter((fate) => fate.newcomer.pod && has(fate)).length;
  const mayPreempt = ({ node, newcomer: { pod } }: Fate): boolean =>
    !node && Boolean(pod?.spec?.priorityClassName);
  const body = {
    fittingPods: count(({ node }) => node),
    mostFittingPods: count(({ bestNode }) => bestNode),
    pods: [...staying, ...itemsOf(true)],
    claims: itemsOf(false),
    expansions: resizes.map(expansionOf),
    lostVolumes: lostVolumesOf(scenario, facts),
    notes: notesOn(scenario, outcome, facts),
    skipped: scenario.skipped,
    uncheckedRules: [
      ...new Set(fates.flatMap(uncheckedOf)),
      ...(hasAdmissionRules ? (['admission'] as const) : []),
      ...(fates.some(mayPreempt) ? (['priority'] as const) : []),
    ],
  };

  const found = [
    ...scenario.hindrances.map(obstacleOfHindrance),
    // The PVCs that grow on the same space have one obstacle.
    ...resizes
      .filter((each) => (each.together?.first ?? each.stored) === each.stored)
      .sort((a, b) => compareBytes(a.largest ?? 0n, b.largest ?? 0n))
      .flatMap((verdict) => obstacleOfResize(verdict) ?? []),
    ...(facts.cluster.lists.nodes ? obstaclesOfPods(outcome, body, needsCare, diagnosis) : []),
    ...(outcome.sharedClaim ? [obstacleOfSharing(outcome.sharedClaim)] : []),
    ...doubtsAbout(scenario, fates, facts, body.lostVolumes),
  ];
  const obstacles = found.sort((a, b) => Number(isDoubt(a.code)) - Number(isDoubt(b.code)));
  const [cause = null] = obstacles;
  const answer = !cause ? 'yes' : isDoubt(cause.code) ? 'cannot-tell' : 'no';
  return {
    answer,
    fits: !cause,
    summary: summaryOf(answer, cause, body, scenario),
    cause,
    obstacles,
    ...body,
  };
}

function isDoubt(code: string | undefined): boolean {
  return json.DOUBTS.some((doubt) => doubt === code);
}

/** It explains the first pod of each workload that gets no node. The later ones mostly share its fate. */
function obstaclesOfPods(
  outcome: ScenarioOutcome,
  { pods, fittingPods }: json.ForecastBody,
  needsCare: boolean,
  diagnosis: Diagnosis,
): json.Obstacle[] {
  const unplaced = outcome.fates.filter(({ node }) => !node);
  const ownerOf = ({ newcomer: { pod, requests, owner } }: Fate): string =>
    `${(pod ?? requests[0]?.claim)?.metadata.namespace ?? ''} ${owner}`;
  const firsts = Array.from(groupBy(unplaced, ownerOf).values(), ([first]) => first);
  const owners = new Set(pods.map(({ namespace, owner }) => `${namespace} ${owner}`));
  const obstacles = firsts.slice(0, MOST_OBSTACLES).map((fate) => {
    const hasOrder = pods.length > 1 && !needsCare && !fate.newcomer.owner.startsWith('DaemonSet/');
    const who =
      hasOrder && owners.size === 1 && owners.has(ownerOf(fate))
        ? `the ${ordinal(fittingPods + 1)}`
        : nameOfFate(fate);
    return obstacleOfPod(fate, who, outcome, diagnosis);
  });
  if (!needsCare) return obstacles;
  return obstacles.slice(0, 1).map(({ subject, message, remedy }) => ({
    code: 'needs-arrangement',
    subject,
    message: `everything fits only in a careful arrangement, such as the one below. kube-scheduler places one pod at a time, and may end where ${message}`,
    remedy: `Tie the pods to these nodes. Otherwise: ${remedy}`,
  }));
}

function doubtsAbout(
  scenario: Scenario,
  fates: readonly Fate[],
  { cluster }: ClusterFacts,
  lost: readonly json.StrandedVolume[],
): json.Obstacle[] {
  const doubt = (message: string, remedy: string): json.Obstacle[] => [
    { code: 'cannot-tell', subject: null, message, remedy },
  ];
  if (scenario.isEmpty)
    return [
      {
        code: 'nothing-to-judge',
        subject: null,
        message: 'the input has no pod, PVC or workload',
        remedy: 'If an operator makes the pods from a custom resource, ask about the workload that it makes.',
      },
    ];
  const { nodes, volumes, classes } = cluster.lists;
  const unread =
    (!nodes && 'nodes') ||
    (!volumes && scenario.retiredNodes.length > 0 && 'PVs') ||
    (!classes && scenario.resizes.length > 0 && 'StorageClasses');
  if (unread)
    return doubt(`the ${unread} could not be read`, 'Ask for the permissions that are named below.');
  const guessed = fates.flatMap(({ claims }) => claims).find(({ isGuess }) => isGuess);
  if (guessed)
    return doubt(
      `it is unknown where PVC ${guessed.name ?? ''} would get its volume`,
      guessed.basis === 'immediate-binding' || guessed.basis === 'no-provisioner'
        ? 'It gets its volume at once, without regard to its pod. Use a StorageClass with WaitForFirstConsumer.'
        : 'If it needs a StorageClass or a PV of the same input, apply those first. Otherwise ask for the permissions that are named below.',
    );
  // To retire a node with local volumes cannot be undone, so that needs more than a likely yes.
  const rules = lost.length > 0 ? [...new Set(fates.flatMap(uncheckedOf))] : [];
  if (rules.length === 0) return [];
  return doubt(
    `data would be lost, and explain could not check ${listedInFull(rules.map((rule) => UNCHECKED_OF_FORECAST[rule]))}`,
    'Check that yourself before you retire the node.',
  );
}

function uncheckedOf({ unchecked, claims }: Fate): json.UncheckedOfForecast[] {
  const isCopy = claims.some(
    (claim) => claim.binding.state === 'unbound' && needsRoom(claim) && claim.arrival !== 'empty',
  );
  return [...unchecked, ...(isCopy ? (['sources'] as const) : [])];
}

function ordinal(count: number): string {
  const suffixes: Partial<Record<Intl.LDMLPluralRule, string>> = { one: 'st', two: 'nd', few: 'rd' };
  return (
    count.toLocaleString('en') +
    (suffixes[new Intl.PluralRules('en', { type: 'ordinal' }).select(count)] ?? 'th')
  );
}

function itemOf({ newcomer, claims, node, bestNode }: Fate, needsCare: boolean): json.ForecastItem {
  const { namespace = '', name = '' } = (newcomer.pod ?? claims[0]?.claim)?.metadata ?? {};
  const chosen = needsCare ? bestNode : node;
  return {
    namespace,
    name,
    owner: newcomer.owner,
    state: chosen ? 'fits' : 'does-not-fit',
    node: chosen?.name ?? null,
    claims: newcomer.requests.map((request) => ({
      name: request.name ?? null,
      storageClass: request.className,
      sizeBytes: request.bytes,
      isNew: request.isPlanned ?? false,
    })),
  };
}

function expansionOf(verdict: ResizeVerdict): json.ForecastExpansion {
  const { wanted, size, room, largest } = verdict;
  const code = obstacleOfResize(verdict)?.code;
  return {
    namespace: wanted.metadata.namespace ?? '',
    name: wanted.metadata.name,
    fits: isDoubt(code) ? null : !code,
    sizeBytes: size,
    requestedBytes: requestedBytes(wanted),
    node: room?.node.name ?? null,
    roomBytes: room?.bytes ?? null,
    largestBytes: largest === undefined ? null : largest > size ? largest : size,
  };
}

/** An ephemeral volume is left out, because its data goes with its pod anyway. */
function lostVolumesOf(
  { retiredNodes, leaving }: Scenario,
  { cluster }: ClusterFacts,
): json.StrandedVolume[] {
  const ephemeral = new Set(leaving.flatMap(ephemeralClaimKeysOf));
  const volumes = retiredNodes.length > 0 ? (cluster.lists.volumes ?? []) : [];
  return volumes.flatMap((volume) => {
    const [{ use, bytes }, claim] = [volumeOf(volume), claimKey(volume.spec?.claimRef ?? {})];
    const hasData = use === 'retained' || (use === 'bound' && !ephemeral.has(claim));
    if (!hasData || !isStranded(volume, retiredNodes, cluster)) return [];
    return { volume: volume.metadata.name, sizeBytes: bytes, claim: use === 'bound' ? claim : null };
  });
}
