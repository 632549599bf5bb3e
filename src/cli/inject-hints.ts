// Recognises common mistakes in the command line of `inject`, and says what was probably meant.
import { statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { Command } from 'commander';
import { filesIn } from '../basics/text.ts';
import { messageOf } from '../basics/errors.ts';
import { nearest } from '../basics/nearest.ts';
import { kindOf } from '../kube/spellings.ts';
import { declareSidecarFlags } from './flags.ts';
import { BadUsage } from './usage.ts';

/** Adds a hint to one of commander's messages about the flags of `inject` itself. */
export function explainOwnFlag(message: string): string {
  const [, flag] = /unknown option '([^'=]*)/.exec(message) ?? [];
  if (flag === undefined) return withNearestChoice(message);
  if (flag === '-f' || flag === '--filename') return `${message} (Name the files without ${flag}.)`;
  const meant = nearest(flag, sidecarFlagNames());
  const isOurs = message.includes('Did you mean') && meant !== flag;
  return meant === undefined || isOurs
    ? message
    : `error: unknown option '${flag}' (${meant} is a flag of the sidecar, and those go after --)`;
}

/** Adds the nearest choice to a message that lists the valid values of a flag. */
export function withNearestChoice(message: string): string {
  const [, given = '', list = ''] =
    /argument '(.*)' is invalid\. Use (?:one of: |none, or a list out of )(.*?)\.$/.exec(message.trim()) ??
    [];
  const choices = list.split(', ');
  const wrong = given.split(',').find((item) => !choices.includes(item));
  const meant = wrong === undefined ? undefined : nearest(wrong, choices);
  return meant ? `${message.trim()} (Did you mean ${meant}?)` : message;
}

export function refuseOwnFlags(sidecarArgs: readonly string[], inject: Command): void {
  for (const arg of sidecarArgs) {
    const flag = arg.replace(/=.*/s, '');
    if (inject.options.some(({ short, long }) => flag === short || flag === long))
      throw new BadUsage(`${flag} is a flag of inject, not of the sidecar; put it before --`);
  }
}

/** Every word that is not a flag is taken for a file, so a missing file often points to another mistake. */
export function refuseMissingFile(name: string, workload: string | undefined): void {
  try {
    statSync(name);
  } catch (error) {
    const meant = meaningOf(name, workload);
    throw new BadUsage(`cannot read ${name}: ${messageOf(error)}${meant ? `; did you mean ${meant}?` : ''}`);
  }
}

function meaningOf(word: string, workload: string | undefined): string | undefined {
  const file = nearest(basename(word), filesIn(dirname(word)));
  if (file !== undefined) return join(dirname(word), file);
  if (workload !== undefined && kindOf(workload)) return `--workload ${workload}/${word}`;
  if (word.includes('/') && kindOf(dirname(word))) return `--workload ${word}`;
  return sidecarFlagNames().includes(`--${word.replace(/=.*/s, '')}`) ? `-- --${word}` : undefined;
}

function sidecarFlagNames(): string[] {
  const sidecar = new Command();
  declareSidecarFlags(sidecar);
  return sidecar.options.flatMap(({ long }) => long ?? []);
}
