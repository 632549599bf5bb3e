// Messages must speak of a flag to a user of the sidecar, and of an option to a user of the library.
import { ELECTION_OPTIONS, OPTIONS, type OptionTable } from './table.ts';

const flagsIn = (table: OptionTable, prefix = ''): [string, string][] =>
  Object.entries(table).map(([name, { flag }]) => [prefix + name, flag.replace(/ [<[].*/, '')]);

const FLAG_NAMES = new Map([
  ...flagsIn(OPTIONS),
  ...flagsIn(ELECTION_OPTIONS, 'leaderElection.'),
  ['leaderElection', '--leader-election'],
  ['driver', '--csi-address'],
  ['podName', 'POD_NAME'],
  ['namespace', 'POD_NAMESPACE'],
]);

export function flagOf(option: string): string {
  return FLAG_NAMES.get(option) ?? option;
}

/** Rewords a message from the layers below. A common word such as `--timeout` stays, because it may be the driver's. */
export function withOptionNames(message: string): string {
  return message.replace(/--(capacity|csi)-[a-z-]+|\bPOD_[A-Z]+/g, (flag) => {
    const option = [...FLAG_NAMES.keys()].find((name) => flagOf(name) === flag);
    return option ? `the ${option} option` : flag;
  });
}
