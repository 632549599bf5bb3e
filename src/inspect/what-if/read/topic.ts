// The forms of a what-if question, and the scenario that each one stands for.
import { FatalError } from '../../../basics/errors.ts';
import { formatQuantity } from '../../../kube/quantity.ts';
import { type ClaimObject, CLAIMS } from '../../../kube/resources.ts';
import { requestedBytes } from '../../../storage/claim.ts';
import { sizeOf } from '../../../storage/volume.ts';
import { boundVolumeOf } from '../../explain/read/question.ts';
import { readSubject } from '../../explain/read/subjects.ts';
import type { ClusterReader } from '../../reader.ts';
import type { ClusterSnapshot } from '../../snapshot.ts';
import { isFromClaimTemplate, resourceOf, type WorkloadKind } from '../../workloads.ts';
import { scenarioOfApply } from './apply.ts';
import type { Desired } from './manifest.ts';
import { scenarioOfRetiring } from './retire.ts';
import type { Scenario } from './scenario.ts';

export type WhatIf =
  | { form: 'apply'; desired: Desired }
  | {
      form: 'scale';
      subjects: readonly { kind: WorkloadKind; name: string }[];
      namespace: string;
      replicas: number;
    }
  | { form: 'expand'; subjects: readonly { kind: string; name: string }[]; namespace: string; bytes: bigint }
  | { form: 'retire'; nodes: readonly string[] };

export async function readScenario(
  reader: ClusterReader,
  topic: WhatIf,
  cluster: ClusterSnapshot,
): Promise<Scenario> {
  if (topic.form === 'retire') return scenarioOfRetiring(reader, topic.nodes, cluster);
  if (topic.form === 'apply') return scenarioOfApply(reader, topic.desired, cluster);

  const { namespace } = topic;
  const desired: Desired = { pods: [], claims: [], workloads: [], skipped: [] };
  if (topic.form === 'scale') {
    for (const { kind, name } of topic.subjects) {
      const stored = await readSubject(reader, kind, { resource: resourceOf(kind), namespace, name });
      desired.workloads.push({
        kind,
        object: { ...stored, spec: { ...stored.spec, replicas: topic.replicas } },
      });
    }
    return scenarioOfApply(reader, desired, cluster);
  }

  const claims = new Map<string, ClaimObject>();
  for (const { kind, name } of topic.subjects) {
    const own =
      kind === 'StatefulSet'
        ? await claimsToExpand(reader, namespace, name, (claim) => isAtMost(topic.bytes, claim, cluster))
        : [await readSubject(reader, 'PVC', { resource: CLAIMS, namespace, name })];
    for (const claim of own) claims.set(claim.metadata.name, claim);
  }
  const resources = { requests: { storage: formatQuantity(topic.bytes) } };
  desired.claims = Array.from(claims.values(), (claim) => ({ ...claim, spec: { ...claim.spec, resources } }));
  return scenarioOfApply(reader, desired, cluster);
}

/** The volume counts and not the request, because a request that cannot be met may be lowered. */
function isAtMost(bytes: bigint, claim: ClaimObject, cluster: ClusterSnapshot): boolean {
  const volume = boundVolumeOf(claim, cluster);
  return requestedBytes(claim) <= bytes || (volume !== undefined && sizeOf(volume) < bytes);
}

/** The PVCs that are larger than the size anyway are left alone. */
async function claimsToExpand(
  reader: ClusterReader,
  namespace: string,
  name: string,
  isSmaller: (claim: ClaimObject) => boolean,
): Promise<ClaimObject[]> {
  const workload = await readSubject(reader, 'StatefulSet', {
    resource: resourceOf('StatefulSet'),
    namespace,
    name,
  });
  const all = await reader.list({
    resource: CLAIMS,
    namespace,
    project: (claim) => (isFromClaimTemplate(claim.metadata.name, workload) ? claim : undefined),
  });
  if (all.length === 0)
    throw new FatalError(`The StatefulSet ${name} has no PVCs from volumeClaimTemplates.`);
  const smaller = all.filter(isSmaller);
  return smaller.length > 0 ? smaller : all;
}
