// This folder holds the subcommand `inject`, which adds the sidecar and its roles to a driver's manifests. It finds
// each csi-provisioner container (`targets.ts`), decides how the sidecar must run beside it (`plan.ts`), and adds the
// container and the roles. `yaml/` edits the input's text in place, so that comments and formatting survive.
import { inheritedArgs } from './args.ts';
import { addSidecar, updateSidecar } from './container.ts';
import { applyNotes, applyWarnings, mismatchWarnings, unplacedObject } from './namespaces.ts';
import { summaryOf, warningsOf } from './notes.ts';
import { type UserChoices, type Plan, planOf } from './plan.ts';
import { portPicker } from './port.ts';
import { earlierRoles, type EventsScope, eventsScopeOf, reconcileRoles, rolesOf } from './roles.ts';
import { findTargets, hasCapacityOn, type InjectTarget, turnCapacityOff } from './targets.ts';
import { namespaceOf, workloadsIn } from './workload.ts';
import { type Input, readInputs } from './yaml/input.ts';
import { Manifests } from './yaml/manifests.ts';

export interface InjectOptions extends UserChoices {
  namespace: string | undefined;
  workload: string | undefined;
  events: EventsScope | undefined;
  /** Whether `inject` runs as Helm's post-renderer. Helm then puts the objects in their namespace itself. */
  isForHelm: boolean;
}

export interface InjectResult {
  output: string;
  summary: string[];
  warnings: string[];
}

export async function inject(inputs: Input[], options: InjectOptions): Promise<InjectResult> {
  const manifests = new Manifests(await readInputs(inputs));
  const workloads = workloadsIn(manifests);
  const pickPort = portPicker(workloads);
  const added: object[] = [];
  const summary: string[] = [];
  const warnings: string[] = [];

  for (const target of findTargets(workloads, options.workload, options.namespace)) {
    const { workload, provisioner } = target;
    if (hasCapacityOn(provisioner)) turnCapacityOff(provisioner, options.workload !== undefined);
    const namespace = namespaceOf(workload, manifests, options.namespace);
    const plan = placeSidecar(target, namespace, () => pickPort(workload, namespace), options);

    const earlier = earlierRoles(workload, manifests);
    const unplaced = options.isForHelm ? undefined : unplacedObject(workload, namespace, manifests);
    // Such manifests go to `kubectl apply -n`, which would refuse a Role for Events in the namespace `default`.
    const events = options.events ?? eventsScopeOf(earlier) ?? (unplaced ? 'cluster' : 'default');
    const roles = rolesOf(workload, plan, events);
    added.push(...reconcileRoles(roles, earlier));

    summary.push(...summaryOf(target, plan, events));
    warnings.push(...warningsOf(target, plan, manifests));
    warnings.push(...mismatchWarnings(workload, namespace, options.namespace, manifests));
    if (unplaced) warnings.push(...applyWarnings(unplaced, namespace, roles, events));
    else if (!options.isForHelm && options.namespace !== undefined)
      summary.push(...applyNotes(namespace, events));
  }
  return { output: manifests.print(added), summary, warnings: [...new Set(warnings)] };
}

function placeSidecar(
  target: InjectTarget,
  namespace: string,
  pickPort: () => number,
  choices: UserChoices,
): Plan {
  const { sidecar } = target;
  if (!sidecar) {
    const args = inheritedArgs(target, namespace, pickPort());
    const plan = planOf(target, namespace, args, choices);
    addSidecar(target, plan);
    return plan;
  }
  const args = sidecar.get('args').items.map(({ text = '' }) => text);
  const asItIs = { ...choices, image: sidecar.get('image').text ?? '', user: undefined, args: [] };
  const plan = planOf(target, namespace, args, choices);
  updateSidecar(sidecar, target, planOf(target, namespace, args, asItIs), plan);
  return plan;
}
