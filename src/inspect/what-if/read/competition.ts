// Reads what a scenario competes with: the pods that run, those that already wait, and the quotas of its namespaces.
import type { V1ResourceQuota } from '@kubernetes/client-node';
import {
  creationSeconds,
  type PodObject,
  PODS,
  type Resource,
  type Stored,
} from '../../../kube/resources.ts';
import type { Labels } from '../../../kube/selectors.ts';
import type { Question } from '../../explain/read/question.ts';
import { readNamespaces, readResidents, Residents } from '../../explain/read/residents.ts';
import { questionsOfPods } from '../../explain/read/subjects.ts';
import type { ClusterReader } from '../../reader.ts';
import type { Scenario } from './scenario.ts';
import { isPlanned } from './templates.ts';

export type QuotaObject = Stored<V1ResourceQuota>;

export interface Competition {
  residents: Residents;
  namespaces: ReadonlyMap<string, Labels> | undefined;
  /** The other pods that have no node, in the order of the scheduler's queue. */
  waiting: Question[];
  quotas: QuotaObject[];
  /** The API server may change or refuse the new pods in ways that are not simulated. */
  hasAdmissionRules: boolean;
}

const QUOTAS: Resource<QuotaObject> = { apiVersion: 'v1', plural: 'resourcequotas' };
const LIMIT_RANGES: Resource = { apiVersion: 'v1', plural: 'limitranges', metadataOnly: true };

export async function readCompetition(reader: ClusterReader, scenario: Scenario): Promise<Competition> {
  const { newcomers, leaving, resizes, skipped, retiredNodes } = scenario;
  const own = [...newcomers.flatMap(({ pod, frees }) => [...(pod ? [pod] : []), ...frees]), ...leaving];
  const waiting = newcomers.length > 0 ? await readWaiting(reader, own) : [];
  const pods = [...own, ...waiting.flatMap(({ pod }) => pod ?? [])];
  const residents = newcomers.length > 0 ? await readResidents(reader, pods) : new Residents([], 'some');

  // What is made again for a retired node takes the place of the old one in a quota.
  const made = (retiredNodes.length > 0 ? [] : newcomers)
    .flatMap(({ pod, requests }) => [pod ?? [], ...requests.map(({ claim }) => claim ?? [])].flat())
    .filter(isPlanned);
  const names = new Set(
    [...made, ...resizes.map(({ stored }) => stored)].map(({ metadata }) => metadata.namespace),
  );
  const inEach = async <T extends Stored>(resource: Resource<T>, unknown: string): Promise<T[]> => {
    const list = (namespace?: string): Promise<T[] | undefined> =>
      reader.ifPossible.list({ resource, namespace, project: (object) => object }, unknown);
    return (await Promise.all([...names].map(list))).flatMap((objects) => objects ?? []);
  };
  const [quotas, limitRanges, namespaces] = await Promise.all([
    inEach(QUOTAS, 'whether a ResourceQuota would refuse the PVCs'),
    inEach(LIMIT_RANGES, 'whether a LimitRange would change or refuse anything'),
    readNamespaces(reader, pods, residents),
  ]);
  const limitsPods = ({ spec }: QuotaObject): boolean =>
    Object.keys(spec?.hard ?? {}).some((name) =>
      /^(count\/)?pods$|^(requests\.|limits\.)?(cpu|memory)$/.test(name),
    );
  const hasRuntimeClass = newcomers.some(({ pod }) => pod && isPlanned(pod) && pod.spec?.runtimeClassName);
  const bringsRules = skipped.some(({ kind }) => kind === 'ResourceQuota' || kind === 'LimitRange');
  const hasAdmissionRules =
    bringsRules || limitRanges.length > 0 || hasRuntimeClass || (made.length > 0 && quotas.some(limitsPods));
  return { residents, namespaces, waiting, quotas, hasAdmissionRules };
}

async function readWaiting(reader: ClusterReader, own: readonly PodObject[]): Promise<Question[]> {
  const uids = new Set(own.map(({ metadata }) => metadata.uid));
  const project = (pod: PodObject): PodObject | undefined => {
    const { metadata, spec } = pod;
    return uids.has(metadata.uid) || metadata.deletionTimestamp || spec?.schedulingGates?.length
      ? undefined
      : pod;
  };
  const fields = { 'spec.nodeName': '', 'status.phase': 'Pending' };
  const pods = await reader.ifPossible.list(
    { resource: PODS, fields, project },
    'which pods already wait for a node',
  );
  const queue = (pods ?? []).sort(
    (a, b) =>
      (b.spec?.priority ?? 0) - (a.spec?.priority ?? 0) ||
      creationSeconds(a.metadata) - creationSeconds(b.metadata),
  );
  return questionsOfPods(queue, () => 'listed', reader.ifPossible, undefined);
}
