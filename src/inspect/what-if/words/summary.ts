// The sentence that answers a what-if question.
import { counted } from '../../../basics/units.ts';
import { capitalised, listedInFull } from '../../prose.ts';
import type { Scenario } from '../read/scenario.ts';
import type { Forecast, ForecastBody, Obstacle } from './json.ts';

export function summaryOf(
  answer: Forecast['answer'],
  cause: Obstacle | null,
  body: ForecastBody,
  { retiredNodes }: Scenario,
): string {
  const { pods, claims, expansions, fittingPods, mostFittingPods, lostVolumes, notes } = body;
  if (cause) {
    const opening = answer === 'no' ? 'No' : 'Cannot tell';
    if (
      fittingPods === pods.length ||
      pods.length === 1 ||
      !cause.subject?.startsWith('pod') ||
      cause.code === 'needs-arrangement'
    )
      return `${opening}: ${cause.message}.`;
    const withCare = mostFittingPods > fittingPods ? `, or ${mostFittingPods} in a careful arrangement` : '';
    return `${opening}: ${fittingPods.toLocaleString('en')} of ${counted(pods.length, 'pod')} fit${withCare}. ${capitalised(cause.message)}.`;
  }
  const all = (count: number, what: string): string =>
    count === 1 ? `the ${what} fits` : `all ${counted(count, what)} fit`;
  const parts = [
    pods.length > 0 && all(pods.length, 'pod') + (retiredNodes.length > 0 ? ' elsewhere' : ''),
    claims.length > 0 && all(claims.length, 'unused PVC'),
    expansions.length > 0 && all(expansions.length, 'expansion'),
  ].flatMap((part) => part || []);
  const provisos = [
    lostVolumes.length > 0 &&
      `the data in ${counted(lostVolumes.length, 'volume')} must be restored or is lost`,
    notes.some(({ code }) => code === 'needs-gate') && 'kube-scheduler may choose a node that is too small',
    notes.some(({ code }) => code === 'no-numbers') && 'the room for some volumes is unknown',
  ].flatMap((part) => part || []);
  const but = provisos.length > 0 ? `, but ${listedInFull(provisos)}` : '';
  return `Yes: ${listedInFull(parts) || (retiredNodes.length > 0 ? 'no pod needs another node' : 'nothing needs more room')}${but}.`;
}
