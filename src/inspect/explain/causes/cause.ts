// What all causes have in common. The files beside this one put each kind of cause into words, with its remedy.
//
// A remedy must start the pod if the user follows it. Most of a pod's spec and of a pending PVC's spec cannot be
// changed, so many remedies say "re-create".
import { SELECTED_NODE } from '../../../storage/claim.ts';
import { listed } from '../../prose.ts';
import type { ClaimRequest } from '../question.ts';

/** This is part of the JSON output. */
export interface BlockingCause extends Remedy {
  code: string;
  /** The words that follow "No:". */
  message: string;
  /** The words of the scheduler, of the placement gate, or of a Warning Event. */
  quote?: string;
}

export interface Remedy {
  /** Sentences that lead from the cause to the remedy, such as where the space went. */
  details?: string[];
  remedy: string;
  /** A command that carries out the remedy. */
  command?: string;
}

export function nameOf({ name }: ClaimRequest): string {
  return name === undefined ? 'such a PVC' : `PVC ${name}`;
}

export function namesOf(requests: readonly ClaimRequest[]): string {
  const [first, second] = requests;
  return first && !second ? nameOf(first) : `the PVCs ${listed(requests.map(({ name = '' }) => name))}`;
}

/** `opening` is the start of a sentence that ends with its verb, such as "Remove". */
export function chooseAgain({ name = '', claim }: ClaimRequest, opening: string): Remedy {
  const words = [
    'kubectl',
    'annotate',
    'pvc',
    name,
    '-n',
    claim?.metadata.namespace ?? '',
    `${SELECTED_NODE}-`,
  ];
  return {
    remedy: `${opening} the PVC's selected-node annotation, so that the scheduler chooses again:`,
    command: words.map(quotedForShell).join(' '),
  };
}

function quotedForShell(word: string): string {
  return /^[\w./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
