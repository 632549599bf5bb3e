// Writes what `inject` would change as a kustomize Component, for tools that cannot run a post-renderer program.
//
// Only replacements find an item of a list by its name, and only JSON patches compare values. So replacements copy the
// premises to a scratch object, which kustomize leaves out of its output, and a JSON patch tests them there.
import { SWITCH, SWITCHED_OFF, switchesOf } from '../targets.ts';
import { ownNamespaceOf, type Workload } from '../workload.ts';
import { toYaml } from '../../yaml/edit.ts';
import type { Field } from '../../yaml/field.ts';
import { addMapsDownTo, fieldPathTo, holderOf, type Maps, outermostIfMissing, pointerTo } from './paths.ts';
import { fixedFields, fixedOccurrences, type Injection } from './premises.ts';

/** Every file starts with this line, by which a later run knows that it may replace the file. */
export const COMPONENT_MARK = '# Written by csi-capacity inject --component.';

/** The premises are copied to this field, so that kustomize's error for a failed test says what to do. */
const COPIES = 'this-changed-so-run-inject-again';
/** A regular expression that has this alternative matches itself, which a replacement with `create` requires. */
const ITSELF = 'no-such-text';

/** What one workload, or one HelmRelease, adds to the component. */
interface Part {
  scratch: object;
  patches: object[];
  replacements: object[];
  checks: object[];
}

interface Selector {
  kind: string;
  name: string;
  namespace?: string | undefined;
}

/** Returns the text of each file by its name. With `helmRelease`, it is for a kustomization that has that object. */
export function componentOf(
  injections: Injection[],
  roles: object[],
  helmRelease: string | undefined,
): Record<string, string> {
  const parts =
    helmRelease === undefined ? injections.map(workloadPart) : [releasePart(helmRelease, injections)];
  const checks = parts.flatMap((part) => part.checks);
  const file = (comment: string, documents: object[]): string =>
    `${COMPONENT_MARK} Run that again instead of editing this file.\n# ${comment}\n${documents.map(toYaml).join('---\n')}`;
  return {
    'roles.yaml': file("The sidecar's permissions.", roles),
    'scratch.yaml': file(
      'Room for the replacements to work in. kustomize leaves it out of its output.',
      parts.map((part) => part.scratch),
    ),
    'checks.yaml': file('These tests fail the build if the sidecar no longer fits its workload.', checks),
    'kustomization.yaml': file("Adds the sidecar, and turns csi-provisioner's own capacity publishing off.", [
      {
        apiVersion: 'kustomize.config.k8s.io/v1alpha1',
        kind: 'Component',
        resources: ['roles.yaml', 'scratch.yaml'],
        patches: parts.flatMap((part) => part.patches),
        replacements: parts.flatMap((part) => part.replacements),
        transformers: checks.length > 0 ? ['checks.yaml'] : [],
      },
    ]),
  };
}

function workloadPart(injection: Injection): Part {
  const { workload, provisioner } = injection.target;
  const selector = selectorOf(workload);
  const scratch = scratchFor(`${injection.plan.namespace}-${workload.title}`);
  const off = { ...scratch, fieldPath: 'flag' };
  const copy = (field: Field, path: string): object =>
    replacement({ ...selector, fieldPath: fieldPathTo(field, workload) }, scratch, `${COPIES}.${path}`);

  const copies = new Map<string, object>();
  const parents: Maps = {};
  const tests = fixedFields(injection).map((field) => {
    const holder = holderOf(field, workload);
    const slot = typeof holder.key === 'number' ? `${holder.parent?.key ?? ''}-${holder.key}` : 'spec';
    copies.set(slot, copy(holder, slot));
    if (field.data === undefined) addMapsDownTo(field, holder, (parents[slot] ??= {}));
    return test(`/${COPIES}/${slot}${pointerTo(field, holder)}`, field.data);
  });
  // The second replacement marks the copy if the text has multiplied. If not, it creates a second item and marks that.
  const counts = fixedOccurrences(injection).flatMap(({ label, within, pattern, count }) => {
    tests.push(test(`/${COPIES}/${label}/0/added`, undefined));
    const oneMore = String.raw`(${pattern}[\s\S]*){${count + 1}}|${ITSELF}`;
    return [
      copy(within, `${label}.0.text`),
      replacement(off, scratch, `${COPIES}.${label}.[text=${oneMore}].added`),
    ];
  });

  // A chart that has no such flag today gets it when its user turns tracking on, so there the flag is created.
  const switchWord = switchesOf(provisioner).at(-1)?.word;
  const list = fieldPathTo(switchWord?.parent ?? provisioner.get('args'), workload, 'target');
  const flag = `${list}.[=^--?${SWITCH}(=|$)${switchWord ? '' : `|${ITSELF}`}]`;
  const check = (step: string, patch: object): object => ({
    apiVersion: 'builtin',
    kind: 'PatchTransformer',
    metadata: { name: `${scratch.name}-${step}` },
    target: scratch,
    patch: toYaml(patch),
  });
  return {
    scratch: scratchObject(scratch, { flag: SWITCHED_OFF }),
    patches: [{ target: selector, patch: toYaml([addContainer(injection)]) }],
    replacements: [...copies.values(), ...counts, replacement(off, selector, flag, !switchWord)],
    checks: [
      // A patch can test that a field is missing only if its parent is there.
      check('parents', scratchObject(scratch, { [COPIES]: parents })),
      check('tests', tests),
    ],
  };
}

/** Flux's post-renderers have patches but no replacements, so there a premise must also keep its place in its list. */
function releasePart(name: string, injections: Injection[]): Part {
  const release = { kind: 'HelmRelease', name };
  const scratch = scratchFor(`${injections[0]?.plan.namespace ?? ''}-${name}`);
  const patches = injections.flatMap((injection) => {
    const { workload, provisioner } = injection.target;
    const { object } = workload;
    const { kind, ...metadata } = selectorOf(workload);
    const args = provisioner.get('args');
    const hasArgs = args.items.length > 0;
    const fields = [...fixedFields(injection), ...(hasArgs ? [] : [args])];
    const values = new Map(
      fields.map(outermostIfMissing).map((field) => [pointerTo(field, object), field.data]),
    );
    const operations = [
      ...Array.from(values, ([path, value]) => test(path, value)),
      ...(hasArgs ? [] : [{ op: 'add', path: pointerTo(args, object), value: [] }]),
      // If a flag is repeated, the last one counts.
      { op: 'add', path: `${pointerTo(args, object)}/-`, value: SWITCHED_OFF },
      addContainer(injection),
    ];
    return [
      { target: selectorOf(workload), patch: toYaml(operations) },
      // A patch with a target may match nothing. This one has none, and so fails if the workload is gone.
      { patch: toYaml({ apiVersion: object.get('apiVersion').text, kind, metadata }) },
    ];
  });
  return {
    scratch: scratchObject(scratch, { postRenderer: { kustomize: { patches } } }),
    patches: [],
    replacements: [
      // A target may match nothing too, but a source may not.
      replacement({ ...release, fieldPath: 'metadata.name' }, scratch, 'release'),
      // This appends a post-renderer to those that the HelmRelease has, if any.
      replacement(
        { ...scratch, fieldPath: 'postRenderer' },
        release,
        `spec.postRenderers.[kustomize=${ITSELF}]`,
      ),
    ],
    checks: [],
  };
}

function selectorOf({ kind, name, object }: Workload): Selector {
  return { kind, name, namespace: ownNamespaceOf(object) };
}

function scratchFor(name: string): Selector {
  return { kind: 'Scratch', name: `csi-capacity-${name.toLowerCase().replace('/', '-')}` };
}

function scratchObject({ kind, name }: Selector, content: object): object {
  const annotations = { 'config.kubernetes.io/local-config': 'true' };
  return { apiVersion: 'csi-capacity/v1', kind, metadata: { name, annotations }, ...content };
}

function addContainer({ target: { workload }, container }: Injection): object {
  return { op: 'add', path: `${pointerTo(workload.pod, workload.object)}/containers/-`, value: container };
}

/** A test for null also passes if the field is missing. */
function test(path: string, value: unknown): object {
  return { op: 'test', path, value: value ?? null };
}

function replacement(
  source: Selector & { fieldPath: string },
  select: Selector,
  path: string,
  create = true,
): object {
  return { source, targets: [{ select, fieldPaths: [path], options: { create } }] };
}
