// Recognises the ways in which kubectl lets a user write a kind, such as `deploy`, `Deployments`, `deployment.apps` and
// `deployments.v1.apps`.

interface Names {
  kind: string;
  plural: string;
  short?: string;
  group: string;
}

const KINDS: Names[] = [
  { kind: 'Pod', plural: 'pods', short: 'po', group: '' },
  { kind: 'PersistentVolumeClaim', plural: 'persistentvolumeclaims', short: 'pvc', group: '' },
  { kind: 'StorageClass', plural: 'storageclasses', short: 'sc', group: 'storage.k8s.io' },
  { kind: 'Node', plural: 'nodes', short: 'no', group: '' },
  { kind: 'Deployment', plural: 'deployments', short: 'deploy', group: 'apps' },
  { kind: 'StatefulSet', plural: 'statefulsets', short: 'sts', group: 'apps' },
  { kind: 'DaemonSet', plural: 'daemonsets', short: 'ds', group: 'apps' },
  { kind: 'ReplicaSet', plural: 'replicasets', short: 'rs', group: 'apps' },
  { kind: 'Job', plural: 'jobs', group: 'batch' },
  { kind: 'CronJob', plural: 'cronjobs', short: 'cj', group: 'batch' },
];

/** Returns the kind that a spelling stands for, such as `Deployment`. */
export function kindOf(spelling: string): string | undefined {
  const [name = '', ...qualifiers] = spelling.toLowerCase().split('.');
  const group = (qualifiers[0] === 'v1' ? qualifiers.slice(1) : qualifiers).join('.');
  // kubectl also takes the start of a group, as in `sc.storage`.
  return KINDS.find((names) => wordsFor(names).includes(name) && names.group.startsWith(group))?.kind;
}

/** Returns the spellings of these kinds without a group, as candidates for what a user meant to type. */
export function spellingsOf(kinds: readonly string[]): string[] {
  return KINDS.filter(({ kind }) => kinds.includes(kind)).flatMap(wordsFor);
}

function wordsFor({ kind, plural, short }: Names): string[] {
  return [kind.toLowerCase(), plural, ...(short === undefined ? [] : [short])];
}
