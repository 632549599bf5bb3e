// This folder holds the subcommand `inject`, which adds the sidecar and its roles to a driver's manifests. It finds
// each csi-provisioner container (`targets.ts`), decides how the sidecar must run beside it (`plan.ts`), and adds the
// container and the roles. `src/yaml` edits the input's text in place, so that comments and formatting survive.
import { inheritedArgs } from './args.ts';
import { componentOf } from './component/component.ts';
import type { Injection } from './component/premises.ts';
import { containerOf, updateSidecar } from './container.ts';
import { applyNotes, applyWarnings, componentNotes, mismatchWarnings, unplacedObject } from './namespaces.ts';
import { summaryOf, warningsOf } from './notes.ts';
import { type UserChoices, type Plan, planOf, type Site } from './plan.ts';
import { portPicker } from './port.ts';
import { earlierChoice, NO_CHOICE, resourceWarnings, rulesOf } from './resources.ts';
import { earlierRoles, type EventsScope, eventsScopeOf, reconcileRoles, rolesOf } from './roles.ts';
import { findTargets, hasCapacityOn, type InjectTarget, turnCapacityOff } from './targets.ts';
import { namespaceOf, workloadsIn } from './workload.ts';
import { appendItems } from '../yaml/edit.ts';
import { type Input, readInputs } from '../yaml/input.ts';
import { Manifests } from '../yaml/manifests.ts';

export { COMPONENT_MARK } from './component/component.ts';

export interface InjectOptions extends UserChoices {
  namespace: string | undefined;
  workload: string | undefined;
  events: EventsScope | undefined;
  /** Whether `inject` runs as Helm's post-renderer. Helm then puts the objects in their namespace itself. */
  isForHelm: boolean;
  /** If it is set, the result is a kustomize Component. With a name, that is for this HelmRelease of Flux. */
  component: { helmRelease: string | undefined } | undefined;
}

export interface InjectResult {
  /** The changed manifests. With a component it is empty, and `files` has the text of each file by its name. */
  output: string;
  files: Record<string, string>;
  summary: string[];
  warnings: string[];
}

export async function inject(inputs: Input[], options: InjectOptions): Promise<InjectResult> {
  const manifests = new Manifests(await readInputs(inputs));
  const workloads = workloadsIn(manifests);
  const pickPort = portPicker(workloads);
  const added: object[] = [];
  const injections: Injection[] = [];
  const summary: string[] = [];
  const warnings: string[] = [];

  for (const target of findTargets(workloads, options.workload, options.namespace)) {
    const { workload, provisioner } = target;
    if (options.component)
      target.sidecar?.refuse(
        `${workload.title} has the sidecar already; for --component, give the manifests without it`,
      );
    if (hasCapacityOn(provisioner)) turnCapacityOff(provisioner, options.workload !== undefined);
    const namespace = namespaceOf(workload, manifests, options.namespace);
    const site = { namespace, rules: rulesOf(namespace, manifests) };
    const plan = placeSidecar(target, site, () => pickPort(workload, namespace), options);
    if (options.component) injections.push({ target, plan, container: containerOf(target, plan) });

    const earlier = earlierRoles(workload, manifests);
    const unplaced = options.isForHelm ? undefined : unplacedObject(workload, namespace, manifests);
    // Such manifests go to `kubectl apply -n`, which would refuse a Role for Events in the namespace `default`.
    const events = options.events ?? eventsScopeOf(earlier) ?? (unplaced ? 'cluster' : 'default');
    const roles = rolesOf(workload, plan, events);
    added.push(...reconcileRoles(roles, earlier));

    summary.push(...summaryOf(target, plan, events));
    warnings.push(...warningsOf(target, plan, manifests));
    warnings.push(...resourceWarnings(target, site.rules, plan.resources));
    warnings.push(...mismatchWarnings(workload, namespace, options.namespace, manifests));
    if (options.component) summary.push(...componentNotes(namespace, roles));
    else if (unplaced) warnings.push(...applyWarnings(unplaced, namespace, roles, events));
    else if (!options.isForHelm && options.namespace !== undefined)
      summary.push(...applyNotes(namespace, events));
  }
  const result = options.component
    ? { output: '', files: componentOf(injections, added, options.component.helmRelease) }
    : { output: manifests.print(added), files: {} };
  return { ...result, summary, warnings: [...new Set(warnings)] };
}

function placeSidecar(target: InjectTarget, site: Site, pickPort: () => number, choices: UserChoices): Plan {
  const { workload, sidecar } = target;
  if (!sidecar) {
    const plan = planOf(target, site, inheritedArgs(target, site.namespace, pickPort()), choices);
    appendItems(workload.pod.get('containers'), [containerOf(target, plan)]);
    return plan;
  }
  const args = sidecar.get('args').items.map(({ text = '' }) => text);
  const asItIs = { ...choices, image: sidecar.get('image').text ?? '', user: undefined, args: [] };
  const kept = earlierChoice(
    sidecar,
    planOf(target, site, args, { ...asItIs, resources: NO_CHOICE }).resources,
  );
  const resources = {
    requests: { ...kept.requests, ...choices.resources.requests },
    limits: { ...kept.limits, ...choices.resources.limits },
  };
  const plan = planOf(target, site, args, { ...choices, resources });
  updateSidecar(sidecar, target, planOf(target, site, args, { ...asItIs, resources: kept }), plan);
  return plan;
}
