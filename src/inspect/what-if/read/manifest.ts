// Picks the pods, PVCs and workloads out of the files of `explain -f`.
import { isRecord } from '../../../basics/text.ts';
import { isObjectName } from '../../../kube/names.ts';
import type { ClaimObject, PodObject, Stored } from '../../../kube/resources.ts';
import { kindOf as kindSpelled } from '../../../kube/spellings.ts';
import type { Field } from '../../../yaml/field.ts';
import type { TextFile } from '../../../yaml/input.ts';
import { kindOf, Manifests } from '../../../yaml/manifests.ts';
import { didYouMean } from '../../prose.ts';
import { isWorkloadKind, type WorkloadKind, type WorkloadObject, WORKLOADS } from '../../workloads.ts';
import * as shapes from './shapes.ts';

/** Objects as the user wants them to be. Each has its namespace. */
export interface Desired {
  pods: PodObject[];
  claims: ClaimObject[];
  workloads: { kind: WorkloadKind; object: WorkloadObject }[];
  skipped: SkippedObject[];
}

/** This is part of the JSON output. */
export interface SkippedObject {
  kind: string;
  name: string;
}

export interface NamespaceChoice {
  name: string;
  /** It was given with -n, so an object may not name another. */
  isExplicit: boolean;
}

const KINDS = ['Pod', 'PersistentVolumeClaim', ...Object.keys(WORKLOADS)];

export function desiredIn(files: TextFile[], namespace: NamespaceChoice): Desired {
  // If an object is there twice, the later one is applied last.
  const byName = new Map<string, Field>();
  for (const [index, object] of new Manifests(files).objects.entries()) {
    if (!isRecord(object.data) || !kindOf(object) || !object.get('apiVersion').text)
      object.refuse('this is not a Kubernetes object, which needs an apiVersion and a kind');
    const [name, space] = ['name', 'namespace'].map((key) => object.get('metadata', key).text);
    byName.set([groupOf(object), kindOf(object), space ?? namespace.name, name ?? index].join(' '), object);
  }

  const desired: Desired = { pods: [], claims: [], workloads: [], skipped: [] };
  for (const [index, object] of [...byName.values()].entries()) {
    const kind = kindOf(object);
    const read = (spec: shapes.Shape): Stored => storedOf(object, spec, namespace, index);
    if (kind === 'Pod' && hasVersion(object, 'v1')) desired.pods.push(read(shapes.POD_SPEC));
    else if (kind === 'PersistentVolumeClaim' && hasVersion(object, 'v1'))
      desired.claims.push(read(shapes.CLAIM_SPEC));
    else if (isWorkloadKind(kind) && hasVersion(object, WORKLOADS[kind].apiVersion))
      desired.workloads.push({
        kind,
        object: read(kind === 'CronJob' ? shapes.CRON_JOB_SPEC : shapes.WORKLOAD_SPEC),
      });
    else if (isMistyped(object))
      object.get('kind').refuse(`there is no kind "${kind}".${didYouMean(kind, KINDS)}`);
    else desired.skipped.push({ kind, name: object.get('metadata', 'name').text ?? '' });
  }
  return desired;
}

/** To skip a kind that is only mistyped would make the answer a wrong yes. */
function isMistyped(object: Field): boolean {
  const [group, kind] = [groupOf(object), kindOf(object)];
  if (group === 'apps' || group === 'batch') return kind !== 'ControllerRevision';
  return group === '' && KINDS.includes(kindSpelled(kind.trim()) ?? '');
}

function groupOf(object: Field): string {
  return object.get('apiVersion').text?.split('/').at(-2) ?? '';
}

/** A custom resource may have the same kind in a group of its own, as OpenKruise's StatefulSet has. */
function hasVersion(object: Field, served: string): boolean {
  const field = object.get('apiVersion');
  if (field.text === served) return true;
  return groupOf(object).includes('.')
    ? false
    : field.refuse(`a ${kindOf(object)} has the apiVersion ${served}`);
}

function storedOf(object: Field, specShape: shapes.Shape, choice: NamespaceChoice, index: number): Stored {
  const text = (key: string): string | undefined => object.get('metadata', key).text;
  const copy = shapes.checked(object, { 'metadata!': shapes.METADATA, 'spec!': specShape }, kindOf(object));
  const stem = text('generateName');
  const name = text('name') ?? (stem ? `${stem}new-${index}` : object.refuse('metadata.name is missing'));
  const namespace = text('namespace') ?? choice.name;
  if (!isObjectName(name)) object.get('metadata', 'name').refuse(`"${name}" is not a valid name`);
  if (!isObjectName(namespace) || (choice.isExplicit && namespace !== choice.name))
    object
      .get('metadata', 'namespace')
      .refuse(
        `the namespace "${namespace}" is ${isObjectName(namespace) ? `not the one of -n, "${choice.name}"` : 'not a valid name'}`,
      );
  const { metadata, spec } = isRecord(copy) ? copy : {};
  // What a file has from an earlier life in a cluster, such as a UID or a status, is not applied.
  const { labels, annotations } = isRecord(metadata) ? metadata : {};
  const applied = { metadata: { labels, annotations, name, namespace, uid: '', resourceVersion: '' }, spec };
  // `checked` has seen to every field that is read.
  return applied as Stored;
}
