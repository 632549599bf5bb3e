// What else is worth knowing about a forecast, whatever its answer.
import { counted } from '../../../basics/units.ts';
import { GATE_SWITCH } from '../../../storage/gate-marks.ts';
import { isJudgedByGate } from '../../../storage/storage-class.ts';
import type { ClusterFacts } from '../../explain/read/facts.ts';
import { GATE_INSTALL_COMMAND } from '../../gate-status.ts';
import { listed } from '../../prose.ts';
import type { Fate, ScenarioOutcome } from '../judge/outcome.ts';
import type { Scenario } from '../read/scenario.ts';
import type { ForecastNote } from './json.ts';
import { nameOfFate } from './obstacles.ts';

export function notesOn(
  { retiredNodes }: Scenario,
  { fates, placedFirst }: ScenarioOutcome,
  facts: ClusterFacts,
): ForecastNote[] {
  const notes: ForecastNote[] = [];
  const trapped = fates.filter(({ trap, bestNode }) => trap && bestNode);
  const example = trapped.find((fate) => unguardedClassOf(fate, facts)) ?? trapped[0];
  if (example) notes.push(aboutGate(example, facts));

  const isWithoutNumbers = ({ basis, className }: Fate['claims'][number]): boolean => {
    const [object] = facts.cluster.objectsOf(className);
    // A `maximumVolumeSize` alone does not say how many volumes fit.
    if (object) return basis === 'capacity' && object.capacity === undefined;
    return basis === 'tracking-off' || basis === 'immediate-binding';
  };
  const unknown = new Set(
    fates.flatMap(({ claims }) => claims.filter(isWithoutNumbers).map(({ className }) => className)),
  );
  if (unknown.size > 0)
    notes.push({
      code: 'no-numbers',
      message: `Nothing says how much room the volumes of ${listed([...unknown])} have, so that was not checked.`,
    });
  if (placedFirst > 0)
    notes.push({
      code: 'others-first',
      message: `The answer leaves room for ${counted(placedFirst, 'other pod')} that already waited.`,
    });
  const surging = fates.find(
    ({ node, newcomer: { owner, frees } }) => !node && frees.length > 0 && owner.startsWith('Deployment/'),
  );
  if (surging)
    notes.push({
      code: 'old-pods-stay',
      message: `In the rolling update of ${surging.newcomer.owner}, old pods stay until new ones run. The strategy Recreate or a larger maxUnavailable deletes them earlier.`,
    });
  const bare = fates.flatMap(
    ({ newcomer: { owner, pod } }) =>
      (retiredNodes.length > 0 && owner.startsWith('Pod/') && pod?.metadata.name) || [],
  );
  if (bare.length > 0)
    notes.push({
      code: 'not-re-created',
      message: `No controller would re-create ${listed(bare)}, so you would have to.`,
    });
  return notes;
}

function aboutGate(fate: Fate, facts: ClusterFacts): ForecastNote {
  const risk = `${nameOfFate(fate)} off ${fate.trap?.name ?? ''}, where its volumes do not fit`;
  const { status } = facts.gate;
  const unguarded = unguardedClassOf(fate, facts);
  if (status.state === 'enforcing' && !unguarded && fate.isGated)
    return { code: 'relies-on-gate', message: `Only the placement gate keeps ${risk}.` };
  const message = `kube-scheduler does not keep ${risk}. Only a placement gate would`;
  if (unguarded)
    return {
      code: 'needs-gate',
      message: `${message}, if the StorageClass ${unguarded} had ${GATE_SWITCH}: "on".`,
    };
  if (status.state === 'enforcing')
    return { code: 'needs-gate', message: `${message}, but it leaves the pod's scheduler alone.` };
  if (status.state === 'absent')
    return { code: 'needs-gate', message: `${message}. Install it with:`, command: GATE_INSTALL_COMMAND };
  return { code: 'needs-gate', message: `${message}, and its state is "${status.state}".` };
}

/** A StorageClass of the pod's new volumes that no gate would judge. */
function unguardedClassOf({ claims }: Fate, { cluster }: ClusterFacts): string | undefined {
  return claims.find(({ basis, className }) => {
    const storageClass = cluster.classes.get(className);
    return (
      basis === 'capacity' &&
      storageClass &&
      !isJudgedByGate(storageClass, cluster.isTracked(storageClass), true)
    );
  })?.className;
}
