// Finds the workloads that `--workload` names, and suggests a correction if there are none.
import { FatalError } from '../basics/errors.ts';
import { nearest } from '../basics/nearest.ts';
import { kindOf, spellingsOf } from '../kube/spellings.ts';
import { ownNamespaceOf, type Workload, WORKLOAD_KINDS } from './workload.ts';

/**
 * `wanted` is NAME or KIND/NAME, with the kind in any of kubectl's spellings. Workloads in `namespace` are preferred.
 */
export function pickWorkloads(
  workloads: Workload[],
  wanted: string,
  namespace: string | undefined,
): Workload[] {
  const { kind, name } = parseWanted(wanted);
  const named = workloads.filter(
    (workload) => workload.name === name && (kind ?? workload.kind) === workload.kind,
  );
  const inNamespace = named.filter(({ object }) => (ownNamespaceOf(object) ?? namespace) === namespace);
  return inNamespace.length > 0 ? inNamespace : named;
}

/** Returns the workload that was probably meant: the one with the nearest name, if possible of the same kind. */
export function nearestWorkload(wanted: string, choices: Workload[]): Workload | undefined {
  const { kind, name } = parseWanted(wanted);
  const meant = nearest(
    name,
    choices.map((workload) => workload.name),
  );
  const named = choices.filter((workload) => workload.name === meant);
  return named.find((workload) => workload.kind === kind) ?? named[0];
}

function parseWanted(wanted: string): { kind: string | undefined; name: string } {
  const [, spelling, name] = /^(?:([^/]+)\/)?([^/]+)$/.exec(wanted) ?? [];
  if (name === undefined)
    throw new FatalError(`--workload "${wanted}" is neither NAME nor KIND/NAME, such as deploy/controller`);
  if (spelling === undefined) return { kind: undefined, name: name.toLowerCase() };
  const kind = kindOf(spelling);
  if (kind !== undefined && WORKLOAD_KINDS.includes(kind)) return { kind, name: name.toLowerCase() };

  // The typo may be in the API group, as in `deployment.aps`, so only the first part is compared.
  const meant =
    kind === undefined ? nearest(spelling.replace(/\..*/, ''), spellingsOf(WORKLOAD_KINDS)) : undefined;
  const remedy =
    meant === undefined ? `use one of ${WORKLOAD_KINDS.join(', ')}` : `did you mean ${meant}/${name}?`;
  throw new FatalError(`--workload ${wanted}: "${spelling}" is not a kind that inject changes; ${remedy}`);
}
