// Says what a PVC that has no volume is waiting for.
import { NO_PROVISIONER } from '../../../scheduling/claims.ts';
import { isBound } from '../../../storage/claim.ts';
import type { JudgedClaim } from '../judge/claim-rules.ts';
import type { Placement } from '../judge/placement.ts';
import { type DataSource, volumesPromisedTo } from '../read/question.ts';

/** This is part of the JSON output. */
export interface WaitingFor {
  code:
    | 'consumer'
    | 'scheduler'
    | 'provisioner'
    | 'source'
    | 'volume'
    | 'binding'
    | 'class'
    | 'creation'
    | 'deletion';
  /** The words that follow "It waits for". */
  message: string;
}

/** `whyStuck` says what holds back the pod that uses the PVC, if the question is about the PVC. */
export function waitingFor(
  request: JudgedClaim,
  { pod, consumer, cluster }: Placement,
  whyStuck?: string,
): WaitingFor | undefined {
  const { claim, basis, className, selectedNode } = request;
  const waits = (code: WaitingFor['code'], message: string): WaitingFor => ({ code, message });
  if (basis === 'claim-missing' && request.isEphemeral)
    return waits('creation', 'kube-controller-manager to create it');
  if (!claim || isBound(claim)) return undefined;
  if (basis === 'claim-deleted') return waits('deletion', 'its finalizers to be removed');
  if (basis === 'pre-bound') return waits('volume', `the PV ${claim.spec?.volumeName ?? ''}, which it names`);
  if (basis === 'no-class') return waits('volume', 'a matching PV that has no StorageClass');
  if (basis === 'class-missing') return waits('class', `the StorageClass ${className} to be created`);

  if (request.filled)
    return waits(
      'source',
      `a volume populator to finish filling the PV ${request.filled.metadata.name}, and to hand it over`,
    );

  const provisioner = cluster.classes.get(className)?.provisioner;
  const awaited = awaitedBy(request, provisioner);
  if (selectedNode !== undefined || basis === 'immediate-binding') {
    const [volume] = volumesPromisedTo(request, cluster);
    if (volume)
      return waits('binding', `kube-controller-manager to bind it to the PV ${volume.metadata.name}`);
    if (awaited) return awaited;
    if (provisioner === NO_PROVISIONER) return waits('volume', 'a matching PV to be created');
    const where = selectedNode === undefined ? '' : ` on ${selectedNode}`;
    return waits(
      'provisioner',
      `the provisioner ${provisioner ?? 'of its StorageClass'} to create its volume${where}`,
    );
  }

  const then = awaited ? `. After that it needs ${awaited.message}` : '';
  const user = (basis === 'claim-not-owned' ? undefined : pod) ?? consumer;
  if (!user) {
    const usage =
      consumer === null
        ? 'a pod that uses it, and no pending pod does'
        : 'a pod that uses it to be scheduled';
    return waits(
      'consumer',
      `${usage}. With WaitForFirstConsumer, a PVC gets its volume only when its first pod gets a node${then}`,
    );
  }
  const { name } = user.metadata;
  if (user.spec?.nodeName)
    return waits(
      'scheduler',
      `the scheduler to choose a node, but pod ${name} bypasses the scheduler with nodeName`,
    );
  const stuck = whyStuck === undefined ? '' : `. That pod is stuck: ${whyStuck}`;
  return waits('scheduler', `the scheduler to choose a node for pod ${name}${stuck}${then}`);
}

/** What the PVC needs beside its provisioner, or in its place. */
function awaitedBy(
  { arrival, source }: JudgedClaim,
  provisioner: string | undefined,
): WaitingFor | undefined {
  if (arrival === 'selector' && provisioner !== NO_PROVISIONER)
    return { code: 'volume', message: SELECTED_VOLUME };
  if (source?.problem)
    return { code: 'source', message: `${describeSource(source)}, which ${source.problem}` };
  if (source && arrival === 'populator')
    return {
      code: 'source',
      message: `a volume populator to fill a volume from the ${source.kind} ${source.name}`,
    };
  return undefined;
}

export const SELECTED_VOLUME = 'a PV that matches its selector, as in a restore';

export function describeSource({ kind, name }: DataSource): string {
  return `its source, ${kind === 'PersistentVolumeClaim' ? 'PVC' : `the ${kind}`} ${name}`;
}

export function describeFilling({ name = '', filled }: JudgedClaim): string {
  return `PVC ${name} is being filled through the temporary PVC ${filled?.spec?.claimRef?.name ?? ''}, whose volume has already taken the room`;
}
