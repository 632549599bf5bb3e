// The flags that say how the gate behaves. `gate manifests` takes them too, and passes them on to the Deployment.
import type { GatePolicy } from '../gate/context.ts';
import type { Flag, FlagSet } from './flag-set.ts';
import * as parse from './values.ts';

const schedulerNames: parse.Parser<string[]> = (given) => {
  const names = given.split(',').flatMap((name) => name.trim() || []);
  const isValid = names.every((name) => /^[\w.-]+$/.test(name));
  return isValid ? names : parse.refuse('Use the names of schedulers, separated by commas.');
};

export function declarePolicy(flags: FlagSet): { value(): GatePolicy; args(): string[] } {
  const args = new Map<string, string>();
  const declare = <Value>(
    spelling: string,
    parser: parse.Parser<Value>,
    byDefault: string,
    help: string,
  ): Flag<Value> => {
    const name = spelling.replace(/ .*/, '');
    const remembering: parse.Parser<Value> = (text) => {
      if (text === byDefault) args.delete(name);
      else args.set(name, `${name}=${text}`);
      return parser(text);
    };
    return flags.withDefault(spelling, remembering, byDefault, help);
  };
  // prettier-ignore
  const { reportOnly, driverLag, maxWaitingPods, skipSchedulers } = {
    reportOnly: flags.toggle('--report-only', 'refuse nothing, but log and count what would be refused'),
    driverLag: declare('--driver-lag <duration>', parse.durationOrZero, '0', "the longest that a new volume can take to show in a driver's published number"),
    maxWaitingPods: declare('--max-waiting-pods <count>', parse.integer(0, 1_000_000), '50', 'how many pods the webhook may keep waiting; it admits any more, because their retries slow down the scheduler'),
    skipSchedulers: declare('--skip-schedulers <names>', schedulerNames, 'yunikorn', 'the schedulers whose pods to leave alone, because they do not retry after a refusal'),
  };
  return {
    value: () => ({
      mode: reportOnly.value ? 'report-only' : 'enforce',
      driverLagMs: driverLag.value,
      maxWaitingPods: maxWaitingPods.value,
      skippedSchedulers: skipSchedulers.value,
    }),
    args: () => [...(reportOnly.value ? ['--report-only'] : []), ...args.values()],
  };
}
