// Reads the subjects of `explain` in kubectl's two forms: `pod/a pvc/b`, and `pod a b`.
import type { NamedSubject } from '../inspect/explain/read/subjects.ts';
import { didYouMean } from '../inspect/prose.ts';
import { isWorkloadKind, WORKLOADS } from '../inspect/workloads.ts';
import { isObjectName } from '../kube/names.ts';
import { kindOf, spellingsOf } from '../kube/spellings.ts';
import { BadUsage } from './usage.ts';

const KINDS = ['Pod', 'PersistentVolumeClaim', 'Node', ...Object.keys(WORKLOADS)];
const KINDS_IN_WORDS =
  'explain takes pods, PVCs, StatefulSets, Deployments, ReplicaSets, DaemonSets, Jobs, CronJobs and nodes.';

type SubjectKind = NamedSubject['kind'] | 'Node';

export function parseSubjects(args: readonly string[]): { kind: SubjectKind; name: string }[] {
  const [first = '', ...rest] = args;
  const hasSlash = (word: string): boolean => word.includes('/');
  const bare = args.find((word) => !hasSlash(word));
  if (bare !== undefined && (args.some(hasSlash) || (rest.length === 0 && !kindOf(first)))) {
    const hint = kindOf(bare)
      ? `Write ${bare}/NAME, or leave it out.`
      : `Say which kind it is, as in pod/${bare} or pvc/${bare}.`;
    throw new BadUsage(`"${bare}" is not of the form KIND/NAME. ${hint}`);
  }
  if (bare !== undefined && rest.length === 0) {
    subjectKindOf(first);
    throw new BadUsage(
      `"${first}" needs a name after it, as in ${first}/NAME. Without any subject, explain covers all pending pods.`,
    );
  }
  const words = bare === undefined ? args : rest.map((name) => `${first}/${name}`);
  const subjects = words.map((word) => {
    const slash = word.indexOf('/');
    const [kind, name] = [subjectKindOf(word.slice(0, slash)), word.slice(slash + 1)];
    if (!isObjectName(name))
      throw new BadUsage(
        `"${name}" in ${word} is not a valid name. A name has only lower-case letters, digits, "-" and ".".`,
      );
    return { kind, name };
  });
  return [...new Map(subjects.map((subject) => [`${subject.kind}/${subject.name}`, subject])).values()];
}

export function subjectKindOf(spelling: string): SubjectKind {
  const kind = kindOf(spelling) ?? '';
  if (kind === 'Pod' || kind === 'PersistentVolumeClaim' || kind === 'Node' || isWorkloadKind(kind))
    return kind;
  if (kind === 'StorageClass')
    throw new BadUsage(
      'To ask about a StorageClass, use "explain --class NAME --size 50Gi" or "status --class NAME".',
    );
  const suggestion = didYouMean(spelling.replace(/\..*/s, ''), spellingsOf(KINDS));
  throw new BadUsage(`"${spelling}" is not a kind that can be explained.${suggestion} ${KINDS_IN_WORDS}`);
}
