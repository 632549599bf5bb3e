// Packs the waiting pods in a simulation: onto the room that exists, then onto the nodes that are on their way, and only
// then onto new ones.
import { groupBy } from '../../basics/multimap.ts';
import { compareBytes, compareNames, sum } from '../../basics/units.ts';
import type { NodeInfo } from '../../scheduling/nodes.ts';
import { pack } from '../../scheduling/pack.ts';
import { allowsOrder, openChoicesOf } from './attempts.ts';
import { choiceServedBy, type PoolChoice } from './choices.ts';
import { isIgnored, type Situation } from './situation.ts';
import type { Candidate } from './survey.ts';
import { addTemplate, type GateSimulation } from './templates.ts';
import type { Observation } from './timers.ts';
import { type UpcomingNode, upcomingNodes } from './upcoming.ts';

export interface Order {
  choice: PoolChoice;
  pods: readonly Candidate[];
  /** It takes the place of a misplaced placeholder. */
  isRepeat?: boolean;
}

export interface ExistingPacking {
  placed: Candidate[];
  /** Those that are the hardest to place come first. */
  unplaced: Candidate[];
  /** One pod of each shape that the scheduler has kept off the free room for too long. */
  passedOver: Candidate[];
  /** The names of the new nodes that have room for a pod, and that the scheduler has not had its time to use. */
  untriedNodes: Set<string>;
  observations: Observation[];
}

export type AwaitedNode = UpcomingNode & { pods: readonly Candidate[] };

export interface NewPacking {
  /** The upcoming nodes that have got pods. */
  awaited: AwaitedNode[];
  wanted: Order[];
  /** No node may be ordered for these. */
  leftOver: Candidate[];
  /** Even a new node does not take these, because the earlier pods leave too little of the storage that nodes share. */
  crowdedOut: Candidate[];
}

export function packOntoExistingNodes(
  simulation: GateSimulation,
  { survey, attempts, timers }: Situation,
): ExistingPacking {
  const isConstrained = ({ choices }: Candidate): number => Number(Boolean(choices[0]?.key));
  const pods = survey.pods.toSorted(
    (a, b) =>
      isConstrained(b) - isConstrained(a) ||
      compareBytes(sum(b.volumes), sum(a.volumes)) ||
      compareNames(a.shape, b.shape) ||
      b.priority - a.priority,
  );
  const poolNodes = survey.pools.flatMap(({ nodes }) => nodes);
  const newNodes = new Set(poolNodes.filter(({ isNew }) => isNew).map(({ name }) => name));
  const hasRoom = ({ roomyNodes, mayLackStorage }: Candidate): boolean =>
    mayLackStorage && roomyNodes.length > 0;

  const nodesByPod = new Map<Candidate, readonly NodeInfo[]>();
  const passedOver: Candidate[] = [];
  const untriedNodes = new Set<string>();
  const observations: Observation[] = [['podHasRoom', pods.filter(hasRoom).map(({ uid }) => uid)]];
  for (const [shape, alike] of groupBy(pods, (pod) => pod.shape)) {
    const hasWaited = alike.some((pod) => hasRoom(pod) && timers.hasLasted('podHasRoom', pod.uid));
    if (hasWaited) passedOver.push(alike[0]);
    const isPassedOver = hasWaited || attempts.get(shape)?.isPassedOver;
    const idOf = ({ name }: NodeInfo): string => `${shape} ${name}`;
    for (const roomyNodes of new Set(alike.map((pod) => pod.roomyNodes))) {
      // What has kept the pod off the other nodes may not hold for a new one, so the scheduler gets its time for each.
      const recent = roomyNodes.filter(({ name }) => newNodes.has(name));
      const untried = recent.filter((node) => !timers.hasLasted('shapeHasRoomOnNode', idOf(node)));
      observations.push(['shapeHasRoomOnNode', recent.map(idOf)]);
      for (const { name } of untried) untriedNodes.add(name);
      for (const pod of alike.filter((each) => each.roomyNodes === roomyNodes))
        nodesByPod.set(pod, isPassedOver && pod.mayLackStorage ? untried : roomyNodes);
    }
  }
  const { placed, unplaced } = pack(pods, simulation, { nodesFor: (pod) => nodesByPod.get(pod) ?? [] });
  return { placed: [...placed.keys()], unplaced, passedOver, untriedNodes, observations };
}

export function packOntoNewNodes(
  pods: readonly Candidate[],
  simulation: GateSimulation,
  situation: Situation,
): NewPacking {
  const { survey, attempts, refusalOf } = situation;
  const templates = new Map<NodeInfo, UpcomingNode>();
  const imagine = (node: UpcomingNode): NodeInfo => {
    const template = addTemplate(simulation, node.pool, String(templates.size));
    templates.set(template, node);
    return template;
  };
  const upcoming = upcomingNodes(situation).map((node) => ({ node, template: imagine(node) }));

  // An expendable pod must not take the node that is coming for another, or that one would be given a second.
  const hasExpendable = situation.placeholders.some((each) => isIgnored(each, situation));
  const queue = hasExpendable ? pods.toSorted((a, b) => b.priority - a.priority) : pods;

  const opened = new Map<Candidate, { choice: PoolChoice; template: NodeInfo }>();
  const { placed, unplaced } = pack(
    queue.map((candidate) => ({ ...candidate.onNewNode, candidate })),
    simulation,
    {
      *nodesFor({ candidate }) {
        for (const [template, node] of templates) if (node.admits(candidate)) yield template;
      },
      openNode({ candidate: pod }) {
        const [choice] = openChoicesOf(pod, attempts);
        if (!choice || !allowsOrder(pod, attempts, survey)) return undefined;
        // A placeholder that is refused must not hold up a pod whose own would be accepted.
        const admits = ({ choices }: Candidate): boolean =>
          choiceServedBy(choice.pool, choice.key, choices) !== undefined &&
          (!refusalOf(choice) || choices.some(refusalOf));
        const template = imagine({ pool: choice.pool, admits });
        opened.set(pod, { choice, template });
        return template;
      },
    },
  );

  const byTemplate = groupBy(placed, ([, { name }]) => name);
  const podsOn = ({ name }: NodeInfo): Candidate[] =>
    byTemplate.get(name)?.map(([{ candidate }]) => candidate) ?? [];
  const hasPods = (each: { pods: readonly Candidate[] }): boolean => each.pods.length > 0;
  const rest = unplaced.map(({ candidate }) => candidate);
  return {
    awaited: upcoming.map(({ node, template }) => ({ ...node, pods: podsOn(template) })).filter(hasPods),
    wanted: Array.from(opened.values(), ({ choice, template }) => ({
      choice,
      pods: podsOn(template),
    })).filter(hasPods),
    leftOver: rest.filter((pod) => !opened.has(pod)),
    crowdedOut: rest.filter((pod) => opened.has(pod)),
  };
}
