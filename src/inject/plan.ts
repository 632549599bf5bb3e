// Decides how a workload's sidecar runs. Its container and its roles follow from that.
import { messageOf } from '../basics/errors.ts';
import type { UsageKind } from '../storage/usage-kinds.ts';
import type { ContainerResources } from '../kube/compute.ts';
import { isNamespaceName } from '../kube/names.ts';
import { overrideArgs, referencesIn, variablesOf } from './command-line.ts';
import { resourcesOf } from './resources.ts';
import { type User, userOf } from './security.ts';
import type { InjectTarget } from './targets.ts';
import type { Field } from '../yaml/field.ts';

/** What the sidecar's arguments ask of its pod and its roles. */
export interface Setup {
  isLocal: boolean;
  /** Who owns the objects: the Node, or the owner at this level above the pod. */
  owner: 'node' | number;
  /** It is set with leader election. Its namespace is undefined if the Lease is beside the capacity objects. */
  lease: { namespace: string | undefined } | undefined;
  watched: readonly UsageKind[];
  /** It is undefined if the driver listens on TCP. */
  socketPath: string | undefined;
  kubeconfig: string | undefined;
  port: number;
}

export interface UserChoices {
  image: string;
  user: User | undefined;
  resources: ContainerResources;
  /** The user's flags for the sidecar. They override those that it would otherwise get. */
  args: readonly string[];
  /** Reads arguments as the sidecar would, and throws if it would refuse them. */
  readSetup: (args: readonly string[]) => Setup;
}

export interface Plan {
  image: string;
  args: string[];
  setup: Setup;
  user: User;
  resources: ContainerResources;
  namespace: string;
  /** Where the objects are published, which is nearly always the pod's namespace. */
  objectsNamespace: string;
}

/** The pod's namespace, with those of its ResourceQuotas and LimitRanges that are in the input. */
export interface Site {
  namespace: string;
  rules: Field[];
}

export function planOf(
  target: InjectTarget,
  { namespace, rules }: Site,
  baseArgs: string[],
  choices: UserChoices,
): Plan {
  const { workload, provisioner, sidecar } = target;
  const origin = sidecar ?? provisioner;
  const args = overrideArgs(baseArgs, choices.args);
  const unknown = args.find((arg) => referencesIn(arg).length > 0);
  if (unknown !== undefined)
    origin.refuse(`${unknown} needs a variable whose value is not in the manifest; give that flag after --`);

  let setup: Setup;
  try {
    setup = choices.readSetup(args);
  } catch (error) {
    return origin.refuse(
      `the sidecar of ${workload.title} would refuse its flags (those after -- override the others): ${messageOf(error)}`,
    );
  }
  const published = variablesOf(provisioner, namespace).get('NAMESPACE');
  return {
    image: choices.image,
    args,
    setup,
    user: choices.user ?? userOf(origin, workload.pod),
    resources: resourcesOf(target, rules, setup.isLocal, choices.resources),
    namespace,
    objectsNamespace: published !== undefined && isNamespaceName(published) ? published : namespace,
  };
}
