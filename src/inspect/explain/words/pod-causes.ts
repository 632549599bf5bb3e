// The causes that lie in the pod, or in which some nodes can take the PVCs but none of those can take the pod.
import { counted } from '../../../basics/units.ts';
import { controllerOf } from '../../../kube/resources.ts';
import { labelValue } from '../../../kube/selectors.ts';
import type { NodeInfo } from '../../../scheduling/nodes.ts';
import type { Diagnosis } from '../../check/diagnosis.ts';
import { listedNodes } from '../../prose.ts';
import { type CauseCode, isGuess } from '../judge/cause.ts';
import type { ExcludedNodes, NodeExclusion } from '../judge/constraints.ts';
import type { Placement } from '../judge/placement.ts';
import { lastRefusalOf } from '../judge/refusal.ts';
import * as say from './remedies.ts';

export function describePodCause(
  code: Exclude<CauseCode<'pod'>, 'claims-apart'>,
  placement: Placement,
  diagnosis: Diagnosis,
): say.CauseWords {
  const { pod } = placement;
  switch (code) {
    case 'cannot-tell':
      return {
        message: 'nothing that you may read holds it back',
        remedy: 'Ask for the permissions that are named below.',
      };
    case 'no-nodes':
      return { message: 'the cluster has no nodes', remedy: 'Add a node.' };
    case 'pod-deleted':
      return {
        message: 'the pod is being deleted',
        remedy: 'If it does not go away, look at its finalizers.',
      };
    case 'scheduling-gated':
      return {
        message: `the pod waits for its scheduling gates: ${pod?.spec?.schedulingGates?.map(({ name }) => name).join(', ') ?? ''}`,
        remedy: 'Find out why the controller that set these gates has not removed them.',
      };
    case 'node-gone':
      return {
        message: `the pod's node ${pod?.spec?.nodeName ?? ''} does not exist`,
        remedy: 'Re-create the pod without nodeName.',
      };
    case 'refused-by-gate':
      return {
        message: "the placement gate refused the scheduler's last choice of a node",
        quote: pod && lastRefusalOf(pod)?.ofGate,
        remedy:
          'The gate also counts the volumes that it has just admitted for other pods. The scheduler tries again by itself. If the pod stays pending, add as much room as the gate names.',
      };
    case 'refused-by-scheduler':
      return refusedByScheduler(placement, diagnosis);
  }
}

function refusedByScheduler(placement: Placement, diagnosis: Diagnosis): say.CauseWords {
  const { pod, claims, open } = placement;
  const { message: quote = '', unmodelled = [], isAboutNodes } = (pod && lastRefusalOf(pod)) ?? {};
  const cause = (message: string, remedy: string): say.CauseWords => ({ message, quote, remedy });
  if (isGuess(placement))
    return cause(
      'the scheduler refuses the pod',
      'To learn more than its message says, ask for the permissions that are named below.',
    );
  if (!isAboutNodes)
    return cause(
      "the scheduler's last attempt to place the pod failed",
      quote.includes('binding volumes')
        ? "The scheduler tries again by itself. If it keeps failing, check that the driver's provisioner is running, and read its log."
        : 'Fix what the scheduler names. It then tries again by itself.',
    );
  const why = `for another reason: ${unmodelled.join(', ')}`;
  if (claims.length === 0)
    return cause(`the nodes are refused ${why}`, 'Fix what the scheduler names, on at least one node.');
  const tie = say.describeTie(placement);
  const where = `${open.size === 1 ? 'on' : 'on one of'} ${listedNodes(Array.from(open, ({ name }) => name))}`;
  const remedy = `Fix that ${where}, or re-create the pod without the requirement that is not met.`;
  return {
    message: tie
      ? `${tie}, and the scheduler refuses the pod there ${why}`
      : `the nodes with room are refused ${why}`,
    quote,
    ...withAlternative(remedy, placement, diagnosis),
  };
}

function howToAdmit({ reason }: NodeExclusion, { name, labels }: NodeInfo, { pod }: Placement): string {
  if (reason === 'cordoned') return `Uncordon ${name} when its maintenance is over.`;
  if (reason === 'tainted')
    return `Fix what the taint on ${name} stands for, or give the pod a toleration for it.`;
  if (reason === 'volume-limit') return `Move a pod with volumes off ${name}, or raise the driver's limit.`;
  if (controllerOf(pod?.metadata.ownerReferences)?.kind === 'DaemonSet')
    return "A DaemonSet's pod can run only on its own node.";
  if (reason === 'node-affinity') return `Re-create the pod with a node affinity that includes ${name}.`;
  // To change a label that the node has, or to claim another's name or zone for it, would mislead other pods.
  const mayLabel = Object.entries(pod?.spec?.nodeSelector ?? {}).every(
    ([key, value]) =>
      (labelValue(labels, key) ?? (key.includes('kubernetes.io/') ? undefined : value)) === value,
  );
  return `Re-create the pod with a nodeSelector that includes ${name}${mayLabel ? `, or give ${name} the labels that the pod selects` : ''}.`;
}

export function describeExcluded(
  nearest: ExcludedNodes,
  placement: Placement,
  diagnosis: Diagnosis,
): say.CauseWords {
  const { claims, withRoom, excluded } = placement;
  const [node = { name: '', labels: {} }] = nearest.nodes();
  const [name, why, remedy] = [
    node.name,
    say.describeExclusion(nearest),
    howToAdmit(nearest, node, placement),
  ];
  const headed = claims.find(({ headedFor }) => headedFor);
  if (headed && !say.isTiedTo(name, placement))
    return {
      message: `${say.nameOf(headed)} is headed for ${name}, which is ${why}`,
      ...say.chooseAgain(headed, `${remedy} You can also remove`),
    };

  const which =
    withRoom.size === 1
      ? `it is ${why}`
      : excluded.length === 1
        ? `each is ${why}`
        : `none is open to the pod: ${name} is ${why}`;
  const isAboutRoom = claims.length > 0 && claims.every(({ basis }) => basis === 'capacity');
  const [has, have] = isAboutRoom
    ? ['has room', 'have room']
    : ["suits the pod's volumes", "suit the pod's volumes"];
  const suitable = withRoom.size === 1 ? `only ${name} ${has}` : `${counted(withRoom.size, 'node')} ${have}`;
  const onlyTie = claims.every(({ basis }) => basis === 'bound') ? say.describeTie(placement) : undefined;
  const { details = [], ...advice } = withAlternative(remedy, placement, diagnosis);
  return {
    message: `${onlyTie ?? suitable}, but ${which}`,
    details: [...(onlyTie ? [] : say.tieDetails(placement)), ...details],
    ...advice,
  };
}

/** Offers another node only if there is one that the pod could use. */
function withAlternative(remedy: string, placement: Placement, diagnosis: Diagnosis): say.Remedy {
  const advice = say.roomRemedy(placement, diagnosis);
  if (!advice || advice.gap.isDriverAbsent) return { remedy };
  return {
    details: advice.details,
    remedy: `${remedy} The pod could also run on ${advice.gap.node.name}, if its volumes fitted there. ${advice.remedy}`,
  };
}
