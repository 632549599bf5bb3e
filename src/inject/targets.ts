// Finds the csi-provisioner containers that the sidecar takes over from, and turns their capacity off.
import { FatalError } from '../basics/errors.ts';
import { flagsOf, type GoFlag, isFalse, referencesIn, wordsOf } from './command-line.ts';
import { nearestWorkload, pickWorkloads } from './pick.ts';
import { ownNamespaceOf, type Workload, WORKLOAD_KINDS } from './workload.ts';
import { replaceWord } from '../yaml/edit.ts';
import type { Field } from '../yaml/field.ts';

export const SIDECAR_NAME = 'csi-capacity';
export const MODE_FLAG = '--capacity-controller-deployment-mode';

export const SWITCH = 'enable-capacity';
export const SWITCHED_OFF = `--${SWITCH}=false`;

const MOST_NAMED = 10;
const IN_A_SCRIPT = /\s["']?--?enable-capacity(?:=["']?(\w+))?/gi;

export interface InjectTarget {
  workload: Workload;
  provisioner: Field;
  /** The sidecar's container, if an earlier run has added it. */
  sidecar: Field | undefined;
}

/** `wanted` is NAME or KIND/NAME. Without it, every workload is a target that has capacity on or has the sidecar. */
export function findTargets(
  workloads: Workload[],
  wanted: string | undefined,
  namespace: string | undefined,
): InjectTarget[] {
  if (workloads.length === 0)
    throw new FatalError(`no workload to change: the input has none of ${WORKLOAD_KINDS.join(', ')}`);
  const candidates =
    wanted === undefined
      ? workloads.filter(({ containers }) =>
          containers.some((each) => isSidecar(each) || hasCapacityOn(each)),
        )
      : pickWorkloads(workloads, wanted, namespace);
  const targets = candidates.flatMap((workload) => targetOf(workload) ?? []);
  if (wanted !== undefined && targets.length > 1) {
    const places = targets
      .slice(0, MOST_NAMED)
      .map(({ workload }) => `${workload.title} at ${workload.object.place}`);
    throw new FatalError(
      `--workload ${wanted} fits ${places.join(' and ')}; give KIND/NAME and -n, or only one`,
    );
  }
  refuseRepeats(targets.map(({ workload }) => workload));
  if (targets.length > 0) return targets;

  const [first] = candidates;
  first?.object.refuse(`${first.title} has no csi-provisioner, from which to take the driver's socket`);
  const problem = wanted === undefined ? `no container has --${SWITCH} on` : `no workload is named ${wanted}`;
  throw new FatalError(
    `no workload to change: ${problem}; ${remedyFor(wanted, workloads.filter(provisionerOf))}`,
  );
}

function remedyFor(wanted: string | undefined, choices: Workload[]): string {
  if (choices.length === 0) return 'the input has no csi-provisioner';
  const meant = wanted === undefined ? undefined : nearestWorkload(wanted, choices);
  if (meant) return `did you mean --workload ${meant.title}?`;
  const named = choices.slice(0, MOST_NAMED).map(({ title }) => `--workload ${title}`);
  const rest = choices.length - named.length;
  return `give ${named.join(' or ')}${rest > 0 ? `, or one of ${rest} more` : ''}`;
}

/** Refuses a workload that appears twice in the input, because both would get roles of the same name. */
function refuseRepeats(workloads: Workload[]): void {
  const seen = new Map<string, Field>();
  for (const { object, title } of workloads) {
    const key = `${ownNamespaceOf(object) ?? ''}/${title}`;
    const first = seen.get(key);
    if (first) object.refuse(`${title} is also at ${first.place}; give it once`);
    seen.set(key, object);
  }
}

function targetOf(workload: Workload): InjectTarget | undefined {
  const provisioner = provisionerOf(workload);
  if (!provisioner) return undefined;
  if (workload.name === '') workload.object.refuse(`this ${workload.kind} has no name`);
  const sidecar = workload.containers.find((container) => container.get('name').text === SIDECAR_NAME);
  if (sidecar && !isSidecar(sidecar))
    sidecar.refuse(
      `another container of ${workload.title} has the sidecar's name, ${SIDECAR_NAME}; rename it`,
    );
  return { workload, provisioner, sidecar };
}

function isSidecar(container: Field): boolean {
  return (
    container.get('name').text === SIDECAR_NAME &&
    wordsOf(container).some(({ text }) => text?.startsWith(MODE_FLAG))
  );
}

/** Finds the csi-provisioner container. If it has no `--enable-capacity`, its name, image or command identifies it. */
function provisionerOf({ containers, title }: Workload): Field | undefined {
  const others = containers.filter((container) => !isSidecar(container));
  const [publisher, second] = others.filter(hasCapacityOn);
  second?.refuse(`two containers of ${title} have --${SWITCH} on, and a pod can have only one sidecar`);
  const namesOf = (container: Field): string =>
    [container.get('name'), container.get('image'), ...container.get('command').items.slice(0, 1)]
      .map(({ text = '' }) => text)
      .join('\n');
  return (
    publisher ??
    others.find((container) => switchesOf(container).length > 0) ??
    others.find((container) => /(^|\/|csi-|external-)provisioner($|[:@])/m.test(namesOf(container)))
  );
}

export function switchesOf(container: Field): GoFlag[] {
  return flagsOf(container).filter(({ name }) => name === SWITCH);
}

/** An unknown value counts as on, so that `turnCapacityOff` can report the problem with it. */
export function hasCapacityOn(container: Field): boolean {
  return !isFalse(switchesOf(container).at(-1)?.value ?? 'false') || scriptOf(container) !== undefined;
}

function scriptOf(container: Field): Field | undefined {
  return wordsOf(container).find(({ text = '' }) =>
    [...text.matchAll(IN_A_SCRIPT)].some(([, value = 'true']) => !isFalse(value)),
  );
}

/** `isPicked` is whether the user has named the workload. */
export function turnCapacityOff(provisioner: Field, isPicked: boolean): void {
  scriptOf(provisioner)?.refuse(`--${SWITCH} is inside a script; give the flags as the container's args`);
  const switches = switchesOf(provisioner);
  const last = switches.at(-1);
  if (last && !isPicked && referencesIn(last.value).length > 0) {
    last.word.refuse(
      `--${SWITCH} is ${last.value}, whose value is not in the manifest; give --workload to turn it off anyway`,
    );
  }
  for (const { word, value } of switches) if (!isFalse(value)) replaceWord(word, SWITCHED_OFF);
}
