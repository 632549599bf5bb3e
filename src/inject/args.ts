// Derives the sidecar's arguments from csi-provisioner's. The sidecar then wants the same objects, and takes them over
// without a write.
import { flagsOf, isFalse, referencesIn, variablesOf } from './command-line.ts';
import { hasCapacityOn, MODE_FLAG, type InjectTarget } from './targets.ts';

const DEFAULT_ADDRESS = '/run/csi/socket';
const SAME_MEANING = [
  'capacity-threads',
  'capacity-poll-interval',
  'capacity-for-immediate-binding',
  'timeout',
  'retry-interval-start',
  'retry-interval-max',
  'kubeconfig',
  'master',
  'kube-api-qps',
  'kube-api-burst',
  'kube-api-capacity-qps',
  'kube-api-capacity-burst',
  'logging-format',
];

export function inheritedArgs(
  { workload, provisioner }: InjectTarget,
  namespace: string,
  port: number,
): string[] {
  const flags = flagsOf(provisioner, variablesOf(provisioner, namespace));
  const values = new Map(flags.map(({ name, value }) => [name, value]));
  const isOn = (name: string): boolean => !isFalse(values.get(name) ?? 'false');
  const isLocal = isOn('node-deployment');
  const [unknownMode] = referencesIn(values.get('node-deployment') ?? '');
  if (unknownMode !== undefined)
    provisioner.refuse(`--node-deployment is $(${unknownMode}), whose value is not in the manifest`);
  // In local mode every copy publishes for its own node, even if csi-provisioner uses leader election.
  const isElected = isOn('leader-election') && !isLocal;
  // csi-provisioner's default level is 1. If it has published nothing yet, the workload itself is the better owner.
  const defaultLevel = hasCapacityOn(provisioner) ? 1 : workload.chain.length - 1;
  const kept = [...values].filter(
    ([name, value]) =>
      value !== '' && (SAME_MEANING.includes(name) || (isElected && name.startsWith('leader-election-'))),
  );
  return [
    `${MODE_FLAG}=${isLocal ? 'local' : 'central'}`,
    `--csi-address=${values.get('csi-address') ?? DEFAULT_ADDRESS}`,
    `--http-endpoint=:${port}`,
    `--capacity-ownerref-level=${values.get('capacity-ownerref-level') ?? defaultLevel}`,
    ...(isElected ? ['--leader-election'] : []),
    ...kept.map(([name, value]) => `--${name}=${value}`),
  ];
}
