// Makes pods and PVCs from templates, with the defaults that the API server adds.
import type { V1PodTemplateSpec, V1ResourceRequirements } from '@kubernetes/client-node';
import { isRecord, toJson } from '../../../basics/text.ts';
import { parseMilliQuantity } from '../../../kube/quantity.ts';
import type { ClaimObject, Metadata, PodObject, Wire } from '../../../kube/resources.ts';
import { podOf, termsOfPod } from '../../../scheduling/pod.ts';
import { claimKey } from '../../../storage/claim.ts';

export type PodTemplate = Wire<V1PodTemplateSpec>;
export type ClaimTemplate = { metadata?: Partial<Metadata> } & Pick<ClaimObject, 'spec'>;
export type NewIdentity = Pick<Metadata, 'name' | 'namespace' | 'labels' | 'ownerReferences'>;

const NEW = 'new ';

export function isPlanned({ metadata }: { metadata: Metadata }): boolean {
  return metadata.uid.startsWith(NEW);
}

function metadataOf({ labels, annotations }: Partial<Metadata> = {}, identity: NewIdentity): Metadata {
  const uid = NEW + claimKey(identity);
  return { ...identity, uid, resourceVersion: '', annotations, labels: { ...labels, ...identity.labels } };
}

export function podFrom(
  { metadata, spec = { containers: [] } }: PodTemplate,
  identity: NewIdentity,
): PodObject {
  const complete = (containers: typeof spec.containers): typeof spec.containers =>
    containers.map((container) => ({
      ...container,
      resources: withRequests(container.resources),
      ports: container.ports?.map((port) =>
        spec.hostNetwork ? { ...port, hostPort: port.containerPort } : port,
      ),
    }));
  const [containers, initContainers] = [complete(spec.containers), complete(spec.initContainers ?? [])];
  // A limit of the whole pod stands in for a request only if no container has one.
  const limits = Object.entries(spec.resources?.limits ?? {}).filter(
    ([name]) => ![...containers, ...initContainers].some(({ resources }) => resources?.requests?.[name]),
  );
  const resources = withRequests({ ...spec.resources, limits: Object.fromEntries(limits) });
  return {
    metadata: metadataOf(metadata, identity),
    spec: { ...spec, containers, initContainers, resources, schedulingGates: undefined },
  };
}

function withRequests({ limits, requests }: Wire<V1ResourceRequirements> = {}): Wire<V1ResourceRequirements> {
  return { requests: { ...limits, ...requests } };
}

export function claimFrom({ metadata, spec }: ClaimTemplate, identity: NewIdentity): ClaimObject {
  return { metadata: metadataOf(metadata, identity), spec, status: { phase: 'Pending' } };
}

export function ephemeralClaimsOf({ metadata, spec }: PodObject): ClaimObject[] {
  const { namespace, name, uid } = metadata;
  const ownerReferences = [{ apiVersion: 'v1', kind: 'Pod', name, uid, controller: true }];
  return (spec?.volumes ?? []).flatMap((volume) => {
    const template = volume.ephemeral?.volumeClaimTemplate;
    return template
      ? claimFrom(template, { namespace, name: `${name}-${volume.name}`, ownerReferences })
      : [];
  });
}

/**
 * Whether applying the template would change the stored one. That has defaults which a file lacks, so a field that the
 * file leaves out counts only if it matters to the scheduler.
 */
export function changesTemplate(applied: PodTemplate, stored: PodTemplate): boolean {
  const needsOf = (template: PodTemplate): object => {
    const model = podOf(podFrom(template, { name: '' }));
    const { requests, hostPorts, constraints, claimKeys } = model;
    return { requests, hostPorts, constraints, claimKeys, terms: termsOfPod(model) };
  };
  const plain = (value: object): unknown => JSON.parse(toJson(value));
  return !isWithin(applied, stored) || !isWithin(plain(needsOf(stored)), plain(needsOf(applied)));
}

/** Whether `whole` has each value of `part`. The API server drops empty values, and rewrites quantities. */
export function isWithin(part: unknown, whole: unknown): boolean {
  if (Array.isArray(part)) {
    const items: unknown[] = Array.isArray(whole) ? whole : [];
    return part.length === items.length && part.every((item, index) => isWithin(item, items[index]));
  }
  if (isRecord(part))
    return Object.entries(part).every(([key, value]) =>
      isWithin(value, isRecord(whole) ? whole[key] : undefined),
    );
  if (part === whole || part === null || part === undefined || part === '') return true;
  if (whole === undefined) return !part;
  const [one, other] = [part, whole].map((each) =>
    typeof each === 'string' || typeof each === 'number' ? parseMilliQuantity(String(each)) : undefined,
  );
  return one !== undefined && one === other;
}
