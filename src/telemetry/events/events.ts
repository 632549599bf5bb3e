// Reports a failing driver and invalid annotations as Events on the StorageClass. It observes the controller, and tells
// the `ClassReporter` of a StorageClass when something about it has changed.
import type { Clock } from '../../basics/clock.ts';
import { messageOf } from '../../basics/errors.ts';
import type { Log } from '../../basics/log.ts';
import type { Controller } from '../../capacity/controller.ts';
import type { PairState } from '../../capacity/pair-state.ts';
import type { DriverClass } from '../../capacity/view/classes.ts';
import type { ClusterView } from '../../capacity/view/view.ts';
import type { DriverPresence } from '../../csi/types.ts';
import { hasStatus } from '../../kube/client/errors.ts';
import { ClassReporter, type ReporterContext } from './class-reporter.ts';
import { conditionOf } from './condition.ts';

export interface EventSources {
  view: ClusterView;
  controller: Controller;
  driver: DriverPresence;
}

export interface EventOptions extends Pick<ReporterContext, 'recorder' | 'failed'> {
  /** The clock's timers and the signal both end when this process stops being the leader. */
  clock: Clock;
  signal: AbortSignal;
}

export function reportInEvents({ view, controller, driver }: EventSources, options: EventOptions): void {
  const { clock, signal } = options;
  const reporters = new Map<string, ClassReporter>();
  let awaySince = driver.isConnected ? undefined : clock.now();
  const context: ReporterContext = {
    ...options,
    failed: (error) => {
      if (!signal.aborted) options.failed(error);
    },
    conditionOf: (className) => conditionOf(className, controller.states, awaySince),
  };

  const setClass = (name: string, storageClass: DriverClass | undefined): void => {
    let reporter = reporters.get(name);
    // Events refer to a UID, so a StorageClass that is re-created gets a new reporter.
    if (reporter && reporter.storageClass?.uid !== storageClass?.uid) {
      reporter.storageClass = undefined;
      reporters.delete(name);
    }
    if (!storageClass) return;
    reporter = reporters.get(name) ?? new ClassReporter(storageClass, context);
    reporter.storageClass = storageClass;
    reporters.set(name, reporter);
    void reporter.updateSoon();
  };
  for (const [name, storageClass] of view.classes.entries()) setClass(name, storageClass);
  view.classes.changed.on(({ key, after }) => setClass(key, after), signal);

  const updateClassOf = ({ pair }: PairState): void =>
    void reporters.get(pair.storageClass.name)?.updateSoon();
  controller.asker.healthChanged.on(updateClassOf);
  controller.states.closed.on((state) => {
    if (state.failure) updateClassOf(state);
  });

  const setAwaySince = (time: number | undefined): void => {
    awaySince = time;
    for (const reporter of reporters.values()) void reporter.updateSoon();
  };
  driver.lost.on(() => setAwaySince(clock.now()), signal);
  driver.returned.on(() => setAwaySince(undefined), signal);
}

/**
 * Returns a function that logs a failure to record an Event. The permission is optional, so a missing one is logged
 * only once in the life of the process. Any other failure is also logged only once.
 */
export function complainOnce(log: Log): (error: unknown) => void {
  const said = new Set<boolean>();
  return (error) => {
    const isForbidden = hasStatus(error, 403);
    if (said.has(isForbidden)) return;
    said.add(isForbidden);
    const message = isForbidden
      ? 'may not record Events, so kubectl will not show a failing driver'
      : 'could not record an Event, and will try again';
    log.warn(message, { cause: messageOf(error) });
  };
}
