// Lists what a sidecar takes for granted of its workload. A component outlives the manifests that it was written for,
// so it checks these premises at each build. Everything else in the workload is free to change.
import { flagsOf, referencesIn } from '../command-line.ts';
import type { SidecarContainer } from '../container.ts';
import type { Plan } from '../plan.ts';
import type { InjectTarget } from '../targets.ts';
import type { Field } from '../../yaml/field.ts';

/** These flags of csi-provisioner say which driver the sidecar asks, for which nodes, and in which cluster. */
const DECISIVE_FLAGS = ['csi-address', 'node-deployment', 'kubeconfig', 'master'];

/** One workload, and what `inject` adds to it. */
export interface Injection {
  target: InjectTarget;
  plan: Plan;
  container: SidecarContainer;
}

/** Text that must not occur more often than it does with the sidecar in place. */
export interface Occurrence {
  label: string;
  within: Field;
  /** A regular expression that both JavaScript and Go accept. */
  pattern: string;
  count: number;
}

/** The fields that must keep their values. One that is missing must stay missing. */
export function fixedFields({ target, plan, container }: Injection): Field[] {
  const { workload, provisioner } = target;
  const { pod } = workload;
  const words = flagsOf(provisioner)
    .filter(({ name }) => DECISIVE_FLAGS.includes(name))
    .flatMap(({ word, valueWord }) => (valueWord ? [word, valueWord] : [word]));
  const mounts = provisioner
    .get('volumeMounts')
    .items.filter((mount) =>
      container.volumeMounts.some((own) => own.mountPath === mount.get('mountPath').text),
    );
  const hasOneWriter = !plan.setup.isLocal && !plan.setup.lease;
  // A quota on `limits.cpu` makes a chart's user set that limit, and would then refuse the pod because of the sidecar.
  const cpuLimit = provisioner.get('resources', 'limits', 'cpu');
  const env = provisioner.get('env').items;
  return [
    provisioner.get('name'),
    ...words,
    ...variablesIn(words, env),
    ...env.filter(({ data }) => container.env.includes(data)),
    ...mounts.flatMap((mount) =>
      ['name', 'mountPath', 'subPath', 'subPathExpr'].map((key) => mount.get(key)),
    ),
    ...['runAsUser', 'runAsNonRoot', 'privileged'].map((key) => provisioner.get('securityContext', key)),
    ...['runAsUser', 'runAsNonRoot'].map((key) => pod.get('securityContext', key)),
    pod.get(pod.get('serviceAccount').text === undefined ? 'serviceAccountName' : 'serviceAccount'),
    ...['hostNetwork', 'automountServiceAccountToken', 'resources'].map((key) => pod.get(key)),
    ...((plan.resources.limits.cpu ?? cpuLimit.data) === undefined ? [cpuLimit] : []),
    ...(hasOneWriter ? [workload.object.get('spec', 'replicas')] : []),
  ];
}

export function fixedOccurrences({ target, plan, container }: Injection): Occurrence[] {
  const counted = (label: string, within: Field, pattern: string, added?: object): Occurrence => {
    const count = JSON.stringify([within.data, added]).match(new RegExp(pattern, 'g'))?.length ?? 0;
    return { label, within, pattern, count };
  };
  const { port } = plan.setup;
  return [
    ...DECISIVE_FLAGS.map((name) =>
      counted(`flag-${name}`, target.provisioner, String.raw`[\s"']--?${name}($|[\s"'=])`),
    ),
    counted(`port-${port}`, target.workload.pod, String.raw`\b${port}\b`, container),
  ];
}

/** The variables that the fields refer to, directly or through each other. One can refer only to those before it. */
function variablesIn(fields: Field[], env: Field[]): Field[] {
  const wanted = new Set(fields.flatMap(({ text = '' }) => referencesIn(text)));
  return env.toReversed().filter((entry) => {
    if (!wanted.has(entry.get('name').text ?? '')) return false;
    for (const name of referencesIn(entry.get('value').text ?? '')) wanted.add(name);
    return true;
  });
}
